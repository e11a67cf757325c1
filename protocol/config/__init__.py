"""The configuration: its tables, its limits, and how its text is read."""
