"""Turns an OpenStreetMap extract into a bundle. No deployed function imports this."""
