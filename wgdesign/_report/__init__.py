"""Pictures and HTML pages of every stage's results."""
