"""Finished files: on the local disk, in the catalogue, and at an archive."""
