"""The files of an Argus station: raw files, stacks, products and logs."""
