"""One part as a value: its layout and dimensions, the condition that it is in, and its response."""
