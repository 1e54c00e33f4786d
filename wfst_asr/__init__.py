"""Speech recognition on weighted finite-state transducers."""
