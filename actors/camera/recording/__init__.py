"""Writing a camera's collections."""
