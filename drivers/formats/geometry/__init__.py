"""Calibrations, sites, water levels, maps and cBathy's files."""
