"""The actors of one camera."""
