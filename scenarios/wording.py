"""Wording that messages and reports share."""


def counted(count: int, noun: str) -> str:
    """Such as "1 user" and "1,000 draws"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
