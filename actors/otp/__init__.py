"""Erlang-style supervision for pykka. Nothing here knows about instruments."""
