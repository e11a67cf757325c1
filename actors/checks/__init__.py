"""Whether this host could run a configuration. They change nothing."""
