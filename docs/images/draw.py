"""The pictures of the README, the tutorial and the gallery, from saved results.

Run `make demo` and those pages' commands, and then, for all pictures or for the ones named:

    python docs/images/draw.py [plate floor board leak well decay gravity frames]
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
from fxpod.outputs.wording import mesh_axes, sensor_axes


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


def save(image: Image.Image, name: str, width: int) -> None:
    """Write a picture beside this file, no larger than a page shows it."""
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    image = image.point(lambda level: level | 3)  # Six bits look the same, and pack better.
    image.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def field(record: Record) -> Picture:
    """The readings, and the source recovered from them."""
    body = Body(record)
    picture, axes = panels.board([[panels.fit(body.whole, 2.8, 2.8)] * 2], across=1.5)
    for ax in axes:
        panels.frame(ax, body.whole, mesh_axes(record))
    places, values = record.sensors[:, :2], record.measured
    scale = marks.draw_values(axes[0], places, values, scale_for(values))
    panels.colour_bar(axes[:1], scale, record.label("state"))
    axes[0].title.set_text(f"{len(values):,} readings")
    ax, scale = axes[1], source_scale(body.source.values)
    maps.draw_map(ax, body, body.source, scale)
    panels.colour_bar([ax], scale, record.label("source"))
    ax.title.set_text("recovered")
    return picture


def points(record: Record) -> Picture:
    """The state, with the sensors and the point sources that were found."""
    return pictures.draw(record, "state", pyvista=False)


def decay(record: Record) -> Picture:
    """The readings, and the recovered spectrum on the true one."""
    picture, (left, right) = panels.board([[(2.9, 2.1)] * 2], across=0.9)
    panels.dots(left, record.sensors[:, 0], record.measured, "measured")
    left.set(xlabel=sensor_axes(record)[0], ylabel=record.label("state"))
    x = record.points[:, 0]
    panels.curve(right, x, record.fields["source"], color=panels.BLUE, label="recovered")
    panels.curve(right, x, record.fields["exact"], color=panels.INK, ls="--", lw=1, label="true")
    right.set(xlabel=mesh_axes(record)[0], ylabel=record.label("source"))
    for ax in left, right:
        panels.legend(ax)
    return picture


def remake(name: str) -> None:
    """Write one picture from the results that its page's commands leave."""
    folder = Path("results", name)
    if name == "floor":
        save(Image.open(folder / "positive" / "source.png"), name, 760)
    elif name == "frames":
        save(Image.open(folder / "series-source.png"), name, 760)
    else:
        draw, width = DRAWN[name]
        save(Image.open(io.BytesIO(draw(load(folder)).png())), name, width)


DRAWN = {
    "plate": (story, 1400),
    "board": (field, 1000),
    "leak": (points, 760),
    "well": (points, 640),
    "decay": (decay, 900),
    "gravity": (field, 1000),
}

if __name__ == "__main__":
    pictures.use_style()
    for name in sys.argv[1:] or [*DRAWN, "floor", "frames"]:
        remake(name)
