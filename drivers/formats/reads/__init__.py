"""Recorded non-destructive reads, in the forms that instruments save them."""
