"""`fxpod plot`, which needs neither MPI nor DOLFINx."""

from pathlib import Path

import numpy as np

from fxpod.arrays import Floats
from fxpod.command import interrupts
from fxpod.command.console import Console
from fxpod.inputs.formula import Formula
from fxpod.outputs.record import in_space
from fxpod.outputs.saved import load, whereabouts
from fxpod.outputs.store import Hooks, replot


def plot(folder: Path, show: bool, compare: str | None, every: bool, console: Console) -> int:
    formula = None if compare is None else Formula(compare)

    def exact(points: Floats) -> Floats:
        assert formula is not None
        x, y, z = in_space(points).T
        return np.broadcast_to(formula(x=x, y=y, z=z), len(points))

    if formula or not show:
        console.stage("drawing")
        hooks = Hooks(console.waiting, interrupts.commit)
        for line in replot(folder, exact if formula else None, hooks, every):
            if line.startswith("warning: "):
                console.warn(line.removeprefix("warning: "))
            else:
                console.say(line)
        where = folder if folder.is_dir() else folder.with_name(whereabouts(folder)[1])
        console.say(f"The pictures and the report are in {where}")
    if show:
        from fxpod.outputs import scenes

        interrupts.resume()
        scenes.show(load(folder))
    return 0
