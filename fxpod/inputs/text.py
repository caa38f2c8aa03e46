"""Text: a file's bytes however an editor saved them, its path, and values in a message."""

import codecs
import io
import tempfile
from collections.abc import Iterable
from pathlib import Path

from fxpod.errors import InputError

# UTF-32 comes before UTF-16, whose mark begins its own.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def excerpt(text: str, length: int = 60) -> str:
    """Quote a user's text in a message: on one line, short, and harmless to a terminal."""
    shown = "".join(c if c.isprintable() else " " for c in text[:length])
    return f'"{shown}..."' if len(text) > length else f'"{shown}"'


def place(point: Iterable[float]) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{x:.10g}" for x in point) + ")"


def spans(low: Iterable[float], high: Iterable[float]) -> str:
    """A bounding box, for a message."""
    return " and ".join(
        f"{x} {a:.10g}..{b:.10g}" for x, a, b in zip("xyz", low, high, strict=False)
    )


def is_utf8(path: Path) -> bool:
    """Whether a path has no bytes of another encoding, which compiled libraries may refuse."""
    return not any("\udc80" <= letter <= "\udcff" for letter in str(path))


def temporary_folder() -> Path:
    """A new private folder whose path is UTF-8, even if that of TMPDIR is not."""
    usual = Path(tempfile.gettempdir())
    return Path(tempfile.mkdtemp(prefix="fxpod-", dir=usual if is_utf8(usual) else "/tmp"))


def read_bytes(path: Path, limit: int, count: int = -1) -> bytes:
    """Read a file of at most `limit` bytes, or its first `count` bytes."""
    try:
        if not path.exists():
            raise InputError(f"{path}: there is no such file. Check its name and its folder.")
        if not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Give the path of a file.")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path}: the file has {size:,} bytes, and the limit is {limit:,}. "
                "Check that it is the right file, or make it smaller."
            )
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the file ({error.strerror}). Check its path and permissions."
        ) from None


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """Decode a text file, with every kind of line end as a line feed.

    Text with no mark that is not UTF-8 is taken as Windows-1252. Digits and delimiters are the
    same in every code page, so a wrong guess can garble a name but never a number.
    """
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(raw[:4096])
    try:
        text = raw.decode(stated or "utf-8")
    except (LookupError, ValueError):
        if stated not in (None, "utf-8") or encoding:
            raise InputError(
                f"{path}: the file cannot be read as {stated} text. Save it as UTF-8"
                + (", and remove the key encoding." if encoding else ".")
            ) from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # DOS ends a file with Ctrl-Z, and a logger that loses power leaves zeros.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: there is a zero byte, so the file is damaged or is not text. "
            "Save it as plain text in UTF-8."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n") if "\r\r\n" in text[:4096] else text
        text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return text


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
