"""STA's Archon controller."""
