"""Showing images: DS9, a window, and pictures for the web console."""
