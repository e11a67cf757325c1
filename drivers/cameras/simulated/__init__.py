"""Cameras that exist only in software."""
