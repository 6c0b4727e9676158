"""Stage 3: cavities and irises placed in the plane, and the clearances between them."""
