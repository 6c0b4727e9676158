"""The filter spec, the hardware that it names, and the smaller values that later stages take from it."""
