"""Measuring a detector from dark and flat ramps, and making master darks and flats."""
