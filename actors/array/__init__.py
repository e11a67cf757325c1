"""The actors of one infrared array."""
