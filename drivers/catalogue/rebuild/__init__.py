"""Working out jobs from their files, for a catalogue that lacks them."""
