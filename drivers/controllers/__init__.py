"""Array controllers: what resets and reads a detector, real, simulated or replayed."""
