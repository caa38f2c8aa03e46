"""The README's and the tutorial's pictures, from saved results.

python docs/images/draw.py results/plate results/floor/positive
"""

import io
import sys
from pathlib import Path

from PIL import Image

from fxpod.outputs import maps, marks, panels, pictures
from fxpod.outputs.colours import scale_for, source_scale
from fxpod.outputs.framing import Body
from fxpod.outputs.panels import Picture
from fxpod.outputs.record import Record
from fxpod.outputs.store import load
from fxpod.outputs.wording import mesh_axes


def story(record: Record) -> Picture:
    """The readings, the source recovered from them, and the true one."""
    body = Body(record)
    picture, axes = panels.board([[panels.fit(body.whole, 2.7, 2.7)] * 3], across=0.3)
    error = record.summary["comparison"]["relative_error"]
    titles = f"{len(record.sensors):,} noisy readings", f"recovered, {error:.1%} error", "true"
    for ax, title in zip(axes, titles, strict=True):
        panels.frame(ax, body.whole, mesh_axes(record))
        ax.title.set_text(title)
    left, *sources = axes
    left.set_position(left.get_position().translated(-0.7 / picture.get_figwidth(), 0))
    readings = marks.draw_values(left, record.sensors, record.measured, scale_for(record.measured))
    maps.trace(left, body.plan)
    panels.colour_bar([left], readings, record.label("state"))
    scale = source_scale(record.fields["source"], record.fields["exact"])
    for ax, name in zip(sources, ("source", "exact"), strict=True):
        maps.draw_sheet(ax, body.plan, body.shading(name).on(body.plan), scale)
        ax.set(ylabel="", yticklabels=[])
    panels.colour_bar(sources, scale, record.label("source"))
    return picture


def save(picture: Picture, name: str, width: int) -> None:
    """Write a picture beside this file, no larger than a page shows it."""
    image = Image.open(io.BytesIO(picture.png()))
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    image = image.point(
        lambda level: level | 3
    )  # Six bits a colour look the same, and pack better.
    image.save(Path(__file__).with_name(name), optimize=True)


if __name__ == "__main__":
    plate, floor = (load(Path(folder)) for folder in sys.argv[1:])
    pictures.use_style()
    save(story(plate), "plate.png", 1400)
    save(pictures.draw(floor, "source", pyvista=False), "floor.png", 760)
