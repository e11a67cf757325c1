"""The supervised actor tree. `tree` declares all of it."""
