"""The outside world: devices, simulators, files and IPC."""
