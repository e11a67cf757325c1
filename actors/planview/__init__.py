"""The plan views of a running station."""
