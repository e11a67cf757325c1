"""The subcommands that go between pictures and the ground."""
