"""The record of every job that was due."""
