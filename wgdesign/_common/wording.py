"""Small helpers for the sentences that users read."""


def printable(text: str) -> str:
    """A user's text with a space for each control character, so that it cannot steer a terminal or end a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def one_line(text: str) -> str:
    """A user's text without line breaks or control characters."""
    return " ".join(printable(text).split())


def counted(count: int, noun: str) -> str:
    """Such as "1 matching lead" or "2 matching leads"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
