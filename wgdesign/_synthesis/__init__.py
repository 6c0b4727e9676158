"""Stage 2: from a spec to resonators, couplings and the ideal response."""
