"""Disks: durable files, mounts, state, and work that may hang."""
