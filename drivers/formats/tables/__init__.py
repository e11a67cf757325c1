"""Tables of text, with the units and time zones that they state."""
