"""One module for each file format that is delivered. None knows anything of recovery."""
