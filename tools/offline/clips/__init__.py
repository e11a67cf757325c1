"""The parts of `postproc`."""
