"""The front of an array: its commands, settings and jobs."""
