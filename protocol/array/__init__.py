"""Settings, scripts, messages and commands of the infrared arrays."""
