"""From an aim to resonators, couplings and the ideal response."""
