"""`waypost import` and `waypost export`: sites and locations between files and the API."""
