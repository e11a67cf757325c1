"""Actors that turn outside requests into messages."""
