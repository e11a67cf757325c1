"""This machine: its clocks, its scheduler, systemd, and the plug-ins installed on it."""
