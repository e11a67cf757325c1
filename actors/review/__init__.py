"""What a station does with its finished files: the self-check, and exports for cBathy."""
