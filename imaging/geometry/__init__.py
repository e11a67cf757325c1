"""Between pixels and the ground. docs/reference/camera-calibrations.md has the conventions."""
