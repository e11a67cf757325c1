"""An array's scans, from the clocker to combined images."""
