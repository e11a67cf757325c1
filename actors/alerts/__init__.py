"""Telling somebody when a fault has lasted."""
