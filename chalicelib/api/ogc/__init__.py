"""OGC API Features, for GIS tools."""
