"""What a part must do, as one value, and the one function that judges a response against it."""
