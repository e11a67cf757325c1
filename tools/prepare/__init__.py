"""The subcommands for setting a system up and trying it."""
