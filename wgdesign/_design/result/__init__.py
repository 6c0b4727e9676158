"""A finished part as a user sees it: `Design` and its `Verdict`."""
