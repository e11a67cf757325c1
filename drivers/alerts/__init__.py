"""Sending messages and heartbeats to the outside."""
