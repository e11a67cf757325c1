"""Clockers and fibre links, real and simulated, and image destinations."""
