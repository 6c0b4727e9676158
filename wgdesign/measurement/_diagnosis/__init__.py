"""From a sweep of a built part to its verdict, and to what is wrong with it."""
