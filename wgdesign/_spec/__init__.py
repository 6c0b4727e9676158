"""Stage 1: the filter spec and the hardware it names."""
