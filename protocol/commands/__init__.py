"""The commands: how they are declared, parsed, explained and completed."""
