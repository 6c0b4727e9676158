"""One part as a value: its layout, dimensions, pocket and response."""
