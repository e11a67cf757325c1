"""Taking frames from a camera's driver."""
