"""What the command prints, from one rank."""

import os
import sys
from pathlib import Path
from time import monotonic
from typing import Any

_PAUSE = 2.0  # Seconds between lines of progress in a log. A terminal redraws one line instead.


class Console:
    """Progress and warnings go to standard error, and conclusions to standard output."""

    def __init__(self, speaks: bool, quiet: bool = False) -> None:
        self._speaks, self._chatty = speaks, speaks and not quiet
        self._live, self._last = sys.stderr.isatty(), monotonic()

    def _note(self, text: str, keep: bool = True) -> None:
        erase, end = "\r\x1b[K" * self._live, "\n" if keep or not self._live else ""
        print(erase + text, end=end, file=sys.stderr, flush=True)
        self._last = monotonic()

    def stage(self, text: str) -> None:
        if self._chatty:
            self._note(f"{text} ...", keep=False)

    def progress(self, text: str) -> None:
        if self._chatty and monotonic() - self._last > (0.1 if self._live else _PAUSE):
            self._note(f"  {text}", keep=False)

    def warn(self, text: str) -> None:
        if self._speaks:
            self._note(f"warning: {text}")

    def fail(self, text: str) -> None:
        if self._speaks:
            self._note(f"error: {text}")

    def say(self, *lines: str) -> None:
        if self._chatty:
            if self._live:
                self._note("", keep=False)
            try:
                print(*lines, sep="\n", flush=True)
            except BrokenPipeError:  # The reader, such as head, has seen enough.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def conclude(self, summaries: list[dict[str, Any]], folder: Path, plots: bool) -> None:
        """The verdict on a solve, in a few lines."""
        short = sum(summary["converged"] is False for summary in summaries)
        worst = max(summary["error_estimate"] for summary in summaries)
        s, within = summaries[0], f"{worst:.1e} from the exact minimiser"
        if len(summaries) > 1:
            self.say(
                f"Solved {len(summaries)} data sets: at most {within}."
                + f" {short} did NOT reach the tolerance." * bool(short)
            )
        else:
            seconds = s["timings"]["solve"]
            self.say(
                f"{'NOT solved to the tolerance' if short else 'Solved'}: about {within}.",
                f"  lambda        {s['lambda']:.3g} ({s['lambda_rule']})",
                f"  misfit        {s['misfit_rms']:.4g} rms over {s['sensors']:,} readings",
                f"  total source  {s['source_integral']:.6g}",
                f"  cost          {s['solves']:,} solves ({s['route']}), {seconds:.2f} s",
            )
            if s["levels"]:
                self.say(f"  fitted level  {', '.join(f'{level:.6g}' for level in s['levels'])}")
            if s["comparison"]:
                self.say(f"  true error    {s['comparison']['relative_error']:.1%} of source.exact")
        where = f"{folder}: open report.html" if len(summaries) == 1 else f"{folder}, a folder each"
        self.say(f"Results{' and pictures' * plots} are in {where}")
