"""The part as a model for CST, for openEMS, and for any solver that takes a solid or a mesh."""
