"""The subcommands that take the place of HOTM's programs."""
