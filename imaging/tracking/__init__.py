"""Following a camera that turns, from its pictures."""
