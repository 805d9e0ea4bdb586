"""The map's addresses, administrative areas and points of interest."""
