"""Readers of a camera's recordings: videos, folders of images and raw files."""
