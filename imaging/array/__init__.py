"""Readout maps, router buffers and ramp fitting."""
