"""Placing a site's pixel instruments, its grids and transects, in a camera's view."""
