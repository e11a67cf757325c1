"""Other machines: the sockets and keys between nodes, their previews, and Dask."""
