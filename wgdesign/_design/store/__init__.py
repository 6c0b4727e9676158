"""The stored design: writing and reading design.json."""
