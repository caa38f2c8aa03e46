"""The matrices in a text."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.pixels.dialect import Dialect
from fxpod.inputs.pixels.edge_labels import EdgeLabels, find_edge_labels
from fxpod.inputs.pixels.margins import find_emptiness
from fxpod.inputs.pixels.paragraphs import FRAME, Paragraph, Survey
from fxpod.inputs.pixels.pixel_file import Frame, PixelFile
from fxpod.inputs.tables.cells import uncommented
from fxpod.inputs.tables.columns import bare_name

_LONGEST_TITLE = 40


def text_frames(file: PixelFile, lines: list[str], delimiter: str | None) -> Iterator[Frame]:
    """Find the matrices among some lines, and turn each into numbers when it is asked for."""
    text = Dialect(file, lines, delimiter)
    survey = Survey(text)
    if not survey.paragraphs:
        raise InputError(
            f"{file.path.name}: found no rows of numbers. Check the file. If its cells are not "
            "separated by commas, semicolons, tabs or spaces, set data.delimiter."
        )
    _refuse_a_table(survey)
    text.settle_decimal_mark(survey.paragraphs[0].rows)
    labels = find_edge_labels(survey)
    paragraphs = _without_labels(survey, labels)
    _check_lengths(survey, paragraphs, labels)
    emptiness = find_emptiness(survey, paragraphs, labels)
    frames = [rows for paragraph in paragraphs for rows in emptiness.frames(paragraph)]
    for rows, title in zip(frames, _titles(text, frames), strict=True):
        pixels = text.matrix(rows, emptiness.columns)
        if text.delimiter == "," and not (file.data.decimal or delimiter):
            _refuse_split_decimals(file, pixels, rows[0] + 1)
        yield Frame(pixels, len(frames), title, np.add(rows, 1), text.unit)


def _refuse_a_table(survey: Survey) -> None:
    if (line := survey.paragraphs[0].names) is not None:
        names = {*map(bare_name, survey.text.cells(line))}
        if "x" in names and names & {"y", "value"} and "w" not in names:
            raise InputError(
                f"{survey.text.file.at([line + 1])}: these are the names of a table with a row "
                "for each sensor, and not of a matrix of pixels. Remove data.grid.",
                "data.grid",
            )


def _without_labels(survey: Survey, labels: EdgeLabels) -> list[Paragraph]:
    """The paragraphs without their rows of labels, and cut where the labels begin again."""
    text, top = survey.text, survey.paragraphs[0].rows[0]
    header = text.lines[top] if labels.header else None
    start = survey.paragraphs[0].rows[labels.header]

    def label(i: int) -> list[str]:
        return text.first_cells(i, labels.index or 0)[:1]

    found, first = [], label(start)
    for old in survey.paragraphs:
        found.append(Paragraph(old.names))
        voids = {*old.voids}
        for i in sorted([*old.rows, *voids]):
            if text.lines[i] == header:
                found.append(Paragraph(i))
            elif i in voids:
                found[-1].voids.append(i)
            elif labels.every_row and found[-1].rows and label(i) == first != label(i - 1):
                found.append(Paragraph(None, [i]))
            else:
                found[-1].rows.append(i)
    return [paragraph for paragraph in found if paragraph.rows]


def _check_lengths(survey: Survey, paragraphs: list[Paragraph], labels: EdgeLabels) -> None:
    """Refuse a row with more or fewer cells than the rest, and a line that only looks like one."""
    text, rows = survey.text, [i for paragraph in paragraphs for i in paragraph.rows]
    top = rows[0]
    if labels.index is None and text.is_text(text.first_cells(top, survey.extents[top][0])[0]):
        advice = f" If the matrix begins below this line, set data.header = {top + 1}."
        raise text.not_a_number(top, survey.extents[top][0], advice)
    if text.file.data.ragged:
        return
    width = survey.width
    end = max(min(survey.extents[i][1], width) for i in rows)
    for i in rows:
        _, filled, count = survey.extents[i]
        if filled > width or count < end:
            remedy = "Give every row, in every frame, the same number of pixels"
            if i == top:
                remedy += f". If the matrix begins below this line, set data.header = {i + 1}"
            elif count < end:
                remedy += ". If only masked pixels at the end are left out, set data.ragged = true"
            raise InputError(
                f"{text.file.at([i + 1])}: this row has {max(filled, min(count, end))} cells, and "
                f"most have {end}. {remedy}."
            )


def _titles(text: Dialect, frames: list[list[int]]) -> list[str]:
    """The frames' own names, if each has one and no two are alike."""
    titles = []
    for before, rows in pairwise([[-1], *frames]):
        above = [
            " ".join(cell for cell in text.cells(i) if cell) for i in range(before[-1] + 1, rows[0])
        ]
        above = [(uncommented(line) or line).strip(" :") for line in above if line]
        framed = (
            m[0] for line in (*text.first_cells(rows[0])[:1], *above) if (m := FRAME.match(line))
        )
        short = (line for line in reversed(above) if len(line) <= _LONGEST_TITLE)
        titles.append(next(framed, "") or next(short, ""))
    return titles if all(titles) and len({*titles}) == len(frames) > 1 else [""] * len(frames)


def _refuse_split_decimals(file: PixelFile, pixels: Floats, line: int) -> None:
    """Refuse whole numbers and their decimals in columns of their own, as 23,5,23,7 gives."""
    some = pixels[:: 1 + len(pixels) // 10]
    if some.shape[1] % 2 or some.size < 24 or some.shape[1] < 4 or not np.isfinite(some).all():
        return
    whole, decimals = some[:, ::2], some[:, 1::2]
    if (some % 1).any() or decimals.min() < 0:
        return
    roughness = [np.abs(np.diff(part)).mean() for part in (whole, decimals)]
    if roughness[1] > 4 * roughness[0]:
        raise InputError(
            f"{file.at([line])}: every other column looks like the decimals of the one before. "
            "Save the matrix with semicolons between the cells, or if they are whole numbers, set "
            'data.decimal = ".".'
        )
