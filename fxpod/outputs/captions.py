"""Which pictures a result has, in the report's order, and what each shows."""

from fxpod.outputs.record import Record

CAPTIONS = {
    "source": "The recovered source.",
    "totals": "The total source in each region, with its 95% interval.",
    "comparison": "The known source, the recovered one, and their difference.",
    "std": "The standard deviation that noise in the readings causes in the source. "
    "It leaves out what the smoothing removes.",
    "samples": "Sources drawn from the posterior. They show how much the readings leave open, so "
    "trust the features that they share.",
    "resolution": "The share of a small local source that the inversion recovers. "
    "Near 0 the sensors see nothing, and the source shown there is not evidence.",
    "state": "The field that the recovered source produces, with the sensors.",
    "residuals": "Measured minus predicted readings. They should look like noise: "
    "a pattern points to something that the model lacks.",
    "lambda": "The curve that λ was chosen from.",
    "spectrum": "The singular values of the POD modes in which the source was solved.",
}
READINGS = "The readings, and what the recovered source predicts for them."
SLICES = (
    " The view and the slices show the part that holds the source. The slices pass through its "
    "peak and have one scale, but for a thin axis that says it is stretched. Hatching is empty "
    "space."
)
BORDERS = " Thin lines are the borders of regions."
POSTERIOR = (
    "The posterior standard deviation of the source. It covers the noise and the smoothing, and "
    "is large where the sensors see nothing."
)
POINTS = "The point sources and their rates, with 95% intervals for their places."
ELSEWHERE = " The shading shows where else each could be: above 0.05 is its 95% region."
FLUX = "The recovered flux, inward through its part of the boundary."
EXPECTED_ERROR = (
    "The relative error of the source that the data's Picard plot leads one to expect at each λ. "
    "λ is at its minimum, unless the picture says why not."
)
_GROWN = (
    "The singular values of the POD of the snapshots, each weighted by what it contributed to the "
    "answer. They are in the energy norm, relative to the source's norm, and cut at a share of "
    "the tolerance."
)
_COMPLETE = (
    "What each singular vector of the forward map adds to the answer, in the energy norm and "
    "relative to the source's norm."
)
SPECTRA = {
    "pseudo-time": _GROWN,
    "coupled": _GROWN,
    "sensors": _COMPLETE,
    "factored": _COMPLETE,
    "series": "The size of each POD mode of the series' readings, relative to the largest.",
}
PUBLISHED = "The singular values of the POD of the paper's snapshots."


def captions(record: Record) -> dict[str, str]:
    """The caption of each picture that the record has the data for, by the picture's name."""
    summary, fields = record.summary, record.fields
    points = summary.get("points") is not None
    absent = {
        "totals": summary.get("kind") != "regions",
        "comparison": "exact" not in fields,
        "std": "std" not in fields or points,
        "samples": not record.samples,
        "resolution": "resolution" not in fields,
        "lambda": not summary.get("lambda_curve"),
        "spectrum": len(summary.get("spectrum", ())) == 0,
    }
    texts = dict(CAPTIONS)
    if points:
        texts["source"] = POINTS + ELSEWHERE * ("plausibility" in fields and record.dimension < 3)
    elif "on" in fields:
        texts["source"] = FLUX
    elif record.dimension == 3:
        texts["source"] += SLICES
    if record.dimension > 1 + ("on" in fields) and record.cell_regions is not None:
        texts["source"] += BORDERS * bool(record.cell_regions.min() < record.cell_regions.max())
    if "state" not in fields:
        texts["state"] = READINGS
    if summary.get("uncertainty") == "posterior":
        texts["std"] = POSTERIOR
    if summary.get("kind") not in ("points", "regions"):
        texts["residuals"] += " Too large a λ leaves one too."
    if summary.get("kind") == "regions":
        texts["std"] = "The standard deviation of each region's value."
    if (summary.get("lambda_curve") or {}).get("label") == "expected error":
        texts["lambda"] = EXPECTED_ERROR
    if summary.get("method") == "published":
        texts["spectrum"] = PUBLISHED
    elif "route_reason" in summary:  # Results from before that key have another spectrum.
        texts["spectrum"] = SPECTRA.get(summary["route"], texts["spectrum"])
    return {name: text for name, text in texts.items() if not absent.get(name)}
