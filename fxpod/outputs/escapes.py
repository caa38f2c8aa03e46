"""Other people's text, in forms that a terminal and a spreadsheet show and do not obey."""

import re

# Control characters, line breaks, marks that reorder text, and bytes that were not UTF-8.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*[=+\-@]")
_SPLITS = re.compile('[,;"]')  # A spreadsheet may be set to split at semicolons too.


def harmless(text: str) -> str:
    """One line of text, with what a terminal would obey or choke on spelt out, as in ``\\x1b``."""

    def spelt(match: re.Match[str]) -> str:
        code = ord(match[0])
        if 0xDC80 <= code <= 0xDCFF:  # Python's stand-in for a byte of a file's name.
            return f"\\x{code - 0xDC00:02x}"
        return ascii(match[0])[1:-1]

    return _UNSAFE.sub(spelt, text)


def as_cell(text: str) -> str:
    """Text as one cell of a CSV file. After a space, a spreadsheet does not run it as a formula."""
    text = harmless(text)
    text = f" {text}" if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if _SPLITS.search(text) else text


def from_cell(text: str) -> str:
    """A cell's text without the space that `as_cell` put before it."""
    return text.removeprefix(" ") if _FORMULA.match(text) else text
