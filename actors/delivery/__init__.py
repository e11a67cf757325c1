"""The way from a sink to final files, and the record of it. Arrays and cameras share it."""
