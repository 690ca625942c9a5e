"""Showing text that came from a user's files."""

import unicodedata


def printable(text: object) -> str:
    """Replace control characters, which a terminal would obey, and bytes that were not decodable."""
    return "".join(
        "\ufffd" if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in str(text)
    )


def spreadsheet_text(text: object) -> str:
    """Keep a spreadsheet from running a CSV field as a formula."""
    shown = printable(text)
    return f"'{shown}" if shown.lstrip().startswith(("=", "+", "-", "@")) else shown
