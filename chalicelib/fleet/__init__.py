"""Things that report their positions, and the geofences that they cross."""
