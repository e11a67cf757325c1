"""The subcommands that reprocess recordings."""
