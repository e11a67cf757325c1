"""Reducing recorded reads with the code of a running array, and no actors."""
