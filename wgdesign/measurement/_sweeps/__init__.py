"""From an instrument's file to a checked sweep, and the figures that can be read straight off it."""
