"""FireWire cameras."""
