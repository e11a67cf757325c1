"""Finished files, and the rules for sending and deleting them."""
