"""Messages, command grammars and configuration. No I/O, no threads."""
