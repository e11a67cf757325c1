"""What is wrong now, and the totals since the start."""
