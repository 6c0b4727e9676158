"""Cavities and irises placed in the plane, their dimensions, and the clearances between them."""
