"""Drawing in a child process, since VTK takes its process down when OpenGL fails.

The child reads pickled requests and answers with pickled pictures. It writes no file, so one
that outlives a killed run can do no harm.
"""

import importlib
import os
import pickle
import resource
import select
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from fxpod.errors import InputError
from fxpod.outputs.captions import captions
from fxpod.outputs.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = "fxpod.outputs.pictures"
PATIENCE = 900  # Seconds for one data set's pictures, after which the child counts as hung.
LAUNCHER_VARIABLES = ("PMI", "OMPI_", "MPI", "HYDRA_", "I_MPI_")
FALLBACK = (
    "PyVista could not render ({}), so Matplotlib drew the fields, without isosurfaces. Install "
    "an OpenGL back end (on Debian: libegl1 libgl1 libgl1-mesa-dri), then run `fxpod plot`."
)
NO_FONT = (
    "no installed font has the letters {}, so the pictures show boxes for them. Install one (on "
    "Debian: fonts-noto), then run `fxpod plot`."
)
FAILED = "{} could not be drawn ({}). The numbers are not affected; `fxpod plot` tries again."


class Drawn(NamedTuple):
    """Pictures by name, and a warning for each thing that went wrong."""

    pictures: dict[str, Any]
    warnings: list[str]


class Painter:
    """A child process that starts when first needed and serves any number of records."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._cleanup = ExitStack()
        self._crashes: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def draw(
        self, subject: Any, names: list[str], png: bool = True, module: str = PICTURES
    ) -> Drawn:
        """Draw pictures: with PyVista until it crashes, then without.

        Args:
            subject: What to draw, by default a `Record`. It is pickled.
            names: The pictures that are wanted.
            png: Whether to return PNG bytes, or figures.
            module: The module whose ``draw(subject, name, pyvista)`` returns a `Picture`. Only
                the child imports it.
        """
        while len(self._crashes) < 2:
            try:
                pictures, notes = self._ask(module, subject, names, png, not self._crashes)
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                self._crashes.append(self._cause(error))
                self._stop()
            else:
                return Drawn(pictures, [FALLBACK.format(why) for why in self._crashes] + notes)
        return Drawn({}, [FAILED.format("The pictures", self._crashes[-1])])

    def _ask(self, *request: Any) -> Any:
        child = self._child or self._start()
        assert child.stdin and child.stdout
        pickle.dump(request, child.stdin)
        child.stdin.flush()
        answer = select.poll()
        answer.register(child.stdout)
        if not answer.poll(1000 * PATIENCE):
            raise TimeoutError(f"no answer in {PATIENCE} s")
        return pickle.load(child.stdout)

    def _start(self) -> subprocess.Popen[bytes]:
        env = {k: v for k, v in os.environ.items() if not k.startswith(LAUNCHER_VARIABLES)}
        env |= {"MPLBACKEND": "agg", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        self._log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=self._log, env=env)
        self._child = self._cleanup.enter_context(child)
        self._cleanup.callback(child.kill)
        return child

    def _cause(self, error: Exception) -> str:
        """A few words on why the child gave no answer."""
        if self._child and not isinstance(error, TimeoutError):
            with suppress(subprocess.TimeoutExpired):
                status = self._child.wait(timeout=2)
                if status < 0:
                    return str(signal.strsignal(-status)).lower()
                self._log.seek(0)
                lines = self._log.read().decode(errors="replace").strip().splitlines()
                return lines[-1][:200] if lines else f"exit status {status}"
        return str(error)

    def _stop(self) -> None:
        self._child = None
        with suppress(BrokenPipeError):  # From closing the pipe on a request half sent.
            self._cleanup.close()


def figure(record: Record, field: str = "source") -> "Figure":
    """One of a result's pictures as a Matplotlib figure, which a notebook displays.

    Args:
        record: The result.
        field: A picture's name without ".png", such as "source", "state" or "comparison".

    Raises:
        InputError: If the result has no such picture.
        RuntimeError: If neither PyVista nor Matplotlib can draw it.
    """
    names = list(captions(record))
    if field not in names:
        raise InputError(
            f"this result has no picture {field!r}. Choose from {', '.join(names)}. A comparison "
            "needs the exact source, and std and resolution need uncertainty to be asked for."
        )
    with Painter() as painter:
        pictures, notes = painter.draw(record, [field], png=False)
    if field not in pictures:
        raise RuntimeError(notes[-1])
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return pictures[field]


def _serve() -> None:
    """Answer requests until the parent closes the pipe."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A crash leaves no core file behind.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What libraries print must not mix with the answers.
    from fxpod.outputs.pictures import use_style

    use_style()
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        module, subject, names, png, pyvista = pickle.load(sys.stdin.buffer)
        draw = importlib.import_module(module).draw
        pictures, notes = {}, []
        for name in names:
            failure = None
            for attempt in (True, False) if pyvista else (False,):
                try:
                    picture = draw(subject, name, attempt)
                    if lacking := picture.letter():
                        notes.append(NO_FONT.format(lacking[:8]))
                    pictures[name] = picture.png() if png else picture
                    break
                except Exception as error:  # One picture's fault must not cost the others.
                    failure = f"{type(error).__name__}: {error}"
            if failure:
                drawn = name in pictures
                notes += [
                    FALLBACK.format(failure) if drawn else FAILED.format(f"{name}.png", failure)
                ]
        pickle.dump((pictures, list(dict.fromkeys(notes))), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
