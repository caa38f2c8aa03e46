"""The watts of each block of a processor, from a thermal image of its die.

    python demos/chip.py ev6.flp temperatures.csv gcc.ptrace results/chip

The floorplan and the trace of true powers are in examples/example2/ of
https://github.com/uvahotspot/HotSpot, commit f18831e. The image is that example's steady
temperature of the silicon from HotSpot's grid model, in K, as a matrix with its first row at the
top. The trace serves only to judge the answer. The model is all in demos/chip/.
"""

import shutil
from pathlib import Path

from measured import arguments, columns, solve

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.tables.delimited import TextTable
from fxpod.inputs.tables.table import read_table
from fxpod.inputs.text import read_bytes

MODEL = Path(__file__).with_suffix("")
DIE = "-0.00015,0"  # Its zmin and zmax, on top of the package.


def die_rows(floorplan: Path) -> dict[str, str]:
    """The row of each block, from its name, width, height, left and bottom."""
    table = read_table(floorplan, section=None)
    if not isinstance(table, TextTable) or table.width < 5:
        raise InputError(f"{floorplan}: a floorplan has a name and four numbers on each line.")
    names, rows = table.read_named(0, [1, 2, 3, 4])
    return {
        name: f"{name},{x:.10g},{x + width:.10g},{y:.10g},{y + height:.10g},{DIE},\n"
        for name, (width, height, x, y) in zip(names, rows.values, strict=True)
    }


def main(floorplan: Path, image: Path, trace: Path, folder: Path) -> None:
    rows = die_rows(floorplan)
    true = dict(zip(rows, columns(read_table(trace), *rows).mean(axis=1), strict=True))
    folder.mkdir(parents=True, exist_ok=True)
    package = (MODEL / "package.csv").read_text("utf-8")
    (folder / "blocks.csv").write_text(package + "".join(rows.values()), "utf-8")
    (folder / "temperatures.csv").write_bytes(read_bytes(image, limits.FILE_BYTES))
    shutil.copyfile(MODEL / "case.toml", folder / "case.toml")

    totals = solve(folder / "case.toml", folder / "power")["totals"]
    found = {total["region"]: total["value"] for total in totals}
    print(f"\n  {'block':10}{'found':>8}{'true':>8}")
    for name in sorted(true, key=true.__getitem__, reverse=True):
        print(f"  {name:10}{found[name]:8.2f}{true[name]:8.2f}")
    power, errors = sum(true.values()), sum(abs(found[name] - true[name]) for name in true)
    print(f"  {'total':10}{found['all']:8.2f}{power:8.2f} W")
    print(f"  {'errors':10}{100 * errors / power:8.1f}% of the power, summed over the blocks")


if __name__ == "__main__":
    with arguments(__doc__, "floorplan", "image", "trace") as paths:
        main(*paths)
