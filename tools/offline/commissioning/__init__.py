"""The parts of `pixelyard characterise` and `combine`."""
