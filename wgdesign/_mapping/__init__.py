"""From couplings to dimensions, through calibration curves."""
