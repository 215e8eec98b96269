"""How loops are compiled: lazily, cached on disk, and on vectors of lanes."""
