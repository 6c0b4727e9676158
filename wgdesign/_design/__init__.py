"""The public face of a finished part: `Design` and its `Verdict`."""
