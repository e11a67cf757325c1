"""Which collections and turns are due, and which were missed."""
