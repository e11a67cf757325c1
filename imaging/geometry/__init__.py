"""Between pixels and the ground. docs/camera-calibrations.md has the conventions."""
