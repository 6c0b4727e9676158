"""The stages joined into the jobs that the public API and the commands offer."""
