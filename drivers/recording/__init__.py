"""Writing the collections of a camera: raw files, stacks and image products."""
