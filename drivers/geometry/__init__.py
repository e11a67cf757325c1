"""The files that place cameras in the world: calibrations, sites and water levels."""
