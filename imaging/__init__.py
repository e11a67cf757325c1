"""Pixel mathematics. No I/O."""
