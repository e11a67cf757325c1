"""The parts of `reduce`."""
