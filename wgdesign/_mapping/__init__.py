"""Stage 4: from couplings to dimensions, through calibration curves."""
