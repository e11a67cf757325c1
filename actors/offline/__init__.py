"""`reduce` and `postproc`: the work of a running instrument, done on files and with no actors."""
