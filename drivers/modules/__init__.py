"""Processing modules that come with pixelyard."""
