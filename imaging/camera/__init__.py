"""Pixel formats, image products, stacks and exposure control."""
