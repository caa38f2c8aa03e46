"""What the command prints, from one rank."""

import os
import sys
from pathlib import Path
from time import monotonic
from typing import TextIO

from fxpod.outputs.escapes import harmless

_PAUSE = 2.0  # Seconds between lines of progress in a log. A terminal redraws one line instead.


def _write(stream: TextIO | None, text: str) -> OSError | None:
    """Write in the stream's encoding. One that fails is silenced, and the run goes on."""
    if stream is None:  # It was closed at the start.
        return None
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None


class Console:
    """Progress and warnings go to standard error, and conclusions to standard output.

    Names come from other people's files, so all text is made `harmless` here.
    """

    def __init__(self, speaks: bool, quiet: bool = False) -> None:
        self._speaks, self._chatty = speaks, speaks and not quiet
        self._live, self._last = sys.stderr is not None and sys.stderr.isatty(), monotonic()

    def _note(self, text: str, keep: bool = True) -> None:
        erase, end = "\r\x1b[K" * self._live, "\n" if keep or not self._live else ""
        _write(sys.stderr, erase + harmless(text) + end)
        self._last = monotonic()

    def stage(self, text: str) -> None:
        if self._chatty:
            self._note(f"{text} ...", keep=False)

    def progress(self, text: str) -> None:
        if self._chatty and monotonic() - self._last > (0.1 if self._live else _PAUSE):
            self._note(f"  {text}", keep=False)

    def waiting(self, folder: Path) -> None:
        self.stage(f"waiting for another run to finish with {folder}")

    def warn(self, text: str) -> None:
        if self._speaks:
            self._note(f"warning: {text}")

    def fail(self, text: str, trace: str = "") -> None:
        if self._speaks:
            for line in trace.splitlines():
                self._note(line)
            self._note(f"error: {text}")

    def say(self, *lines: str) -> None:
        if self._chatty:
            if self._live:
                self._note("", keep=False)
            error = _write(sys.stdout, "".join(f"{harmless(line)}\n" for line in lines))
            # A broken pipe means that the reader, such as head, has seen enough.
            if error and not isinstance(error, BrokenPipeError):
                self.warn(f"standard output cannot be written ({error.strerror}).")
