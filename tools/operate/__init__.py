"""The subcommands for running a system and watching it."""
