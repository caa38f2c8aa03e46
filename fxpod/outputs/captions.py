"""Which pictures a result has, in the report's order, and what each shows."""

from fxpod.outputs.record import Record

CAPTIONS = {
    "source": "The recovered source.",
    "comparison": "The known source, the recovered one, and their difference.",
    "std": "The standard deviation that noise in the readings causes in the source. "
    "It leaves out what the smoothing removes.",
    "resolution": "The share of a small local source that the inversion recovers. "
    "Near 0 the sensors see nothing, and the source shown there is not evidence.",
    "state": "The field that the recovered source produces, with the sensors.",
    "residuals": "Measured minus predicted readings. They should look like noise: "
    "a pattern points to something that the model lacks, or to too large a λ.",
    "lambda": "The curve that λ was chosen from.",
    "spectrum": "The POD singular values. The faster they fall, the fewer modes are needed.",
}
READINGS = "The readings, and what the recovered source predicts for them."
SLICES = " The slices pass through the source's peak."


def captions(record: Record) -> dict[str, str]:
    """The caption of each picture that the record has the data for, by the picture's name."""
    absent = {
        "comparison": "exact" not in record.fields,
        "std": "std" not in record.fields,
        "resolution": "resolution" not in record.fields,
        "lambda": not record.summary.get("lambda_curve"),
        "spectrum": len(record.summary.get("spectrum", ())) == 0,
    }
    found = {name: caption for name, caption in CAPTIONS.items() if not absent.get(name)}
    if record.cell_type in ("tetrahedron", "hexahedron"):
        found["source"] += SLICES
    if "state" not in record.fields:
        found["state"] = READINGS
    return found
