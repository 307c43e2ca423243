"""Finding the best path through frames: transcript graphs, alignment, decoding and lattices."""
