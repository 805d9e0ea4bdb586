"""Finds the parts of roads that a traffic event's shape affects."""
