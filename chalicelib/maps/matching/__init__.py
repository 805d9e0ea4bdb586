"""Map matching: finds the way that a vehicle drives through a row of points."""
