"""What every system has: the dispatcher, the monitor, macros and logs."""
