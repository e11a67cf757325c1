"""Between pixels and the ground. docs/geometry.md has the conventions."""
