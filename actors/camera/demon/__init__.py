"""The front of a camera: its commands, and dealing out its frames."""
