"""The report's words, and the page as a browser shows it."""

import html
import json
import os
import re
import shutil

import pytest
from records import made_up, only
from support import run

from fxpod.outputs.report import number
from fxpod.outputs.store import save

MARKUP = '<img src=x onerror="alert(1)"><script>alert(2)</script> {{ 7*7 }} & "q"'
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
# The report has no script, so a page around it does the measuring.
PROBE = """<body onload="document.body.textContent = JSON.stringify([...Array(2).keys()].map(i => {
  const page = frames[i].document;
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth > 0),
    scripts: page.scripts.length,
    text: page.body.innerText,
    first: [...page.body.children].slice(1, 3).map(part => part.id),
  };
}))">
<iframe src="out/report.html" width="1280"></iframe>
<iframe src="out/report.html" width="360"></iframe>
"""


def words(folder, **summary):
    save([made_up(**summary)], folder, [], plots=False)
    body = (folder / "report.html").read_text("utf-8").split("<body>")[1]
    return " ".join(re.sub("<[^>]*>", "", body).split())


@pytest.mark.parametrize(
    ("summary", "phrases"),
    [
        ({}, ["Solved to the tolerance.", "0.0098", "λ = 1e-7. It predicts", "estimated 0.042%"]),
        ({}, ["No pictures", "0.09 to 0.098", "noise only", "not the distance to the true source"]),
        ({"warnings": ["Line 7 stands out."]}, ["with warnings. Line 7 stands out. No pictures"]),
        ({"doubts": ["f is 0", "λ"]}, ["“value” The fit is in doubt: f is 0; λ.", "tolerance is"]),
        ({"doubts": ["f is 0"], "converged": False}, ["in doubt: f is 0.", "Not solved"]),
        ({"converged": False, "error_estimate": float("inf")}, ["Not solved", "estimated ∞"]),
        ({"converged": None, "noise_estimate": None}, ["has no tolerance", "a measured 0.042%"]),
        ({"levels": [20.125], "bounds": [0, "inf"]}, ["fitted: 20.125", 'Bounds[0, "inf"]']),
        (
            {"labels": {"state": "T (K)", "source": "q"}},
            ["q, integrated over the area", "0.0098 K"],
        ),
        ({"case": {"e": {"boundary": [{"on": "top"}]}}}, ["e.boundary[1].ontop", "dolfinx0.11"]),
    ],
)
def test_the_report_says_what_happened_in_order(tmp_path, summary, phrases):
    assert re.search(".*".join(map(re.escape, phrases)), html.unescape(words(tmp_path, **summary)))


@pytest.mark.parametrize("converged", [True, False, None])
def test_a_fit_in_doubt_is_red_and_is_not_called_solved(tmp_path, converged):
    assert "Solved" not in words(tmp_path, doubts=["f is 0"], converged=converged)
    assert 'id="verdict" class="short"' in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (360000, 9, "360,000"),
        (12345.6, 3, "12,300"),
        (6e-11, 3, "6e-11"),
        (None, 3, "unknown"),
        (-0.0, 3, "0"),
    ],
)
def test_numbers_are_easy_to_read(value, digits, text):
    assert number(value, digits) == text


def test_a_browser_shows_it_alone_at_any_width_with_text_as_text(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("no chromium on PATH")
    record = made_up(
        "interval",
        name=MARKUP,
        warnings=[MARKUP],
        totals=[{"region": MARKUP, "value": 1, "std": None, "interval": None}],
        case={"data": {"file": "long" * 80, MARKUP: MARKUP}},
        lambda_curve=None,
    )
    save([only(record, "source")], tmp_path / "out", [])
    for path in (tmp_path / "out").iterdir():
        if path.name != "report.html":
            path.unlink()
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = run(browser, *flags, (tmp_path / "probe.html").as_uri()).stdout
    desktop, phone = json.loads(html.unescape(re.findall(r">(\[\{.*\}\])", dom)[0]))
    for page in (desktop, phone):
        assert (page["overflow"], page["scripts"], page["images"]) == (0, 0, [True] * 4)
        assert page["first"] == ["verdict", "source-picture"]
        assert page["text"].count(MARKUP) == 5


def test_the_report_lists_only_the_keys_that_had_an_effect(tmp_path):
    text = words(tmp_path, settings={"solve": {"penalty": "tv"}}, modes=0)
    assert "solve.penaltytv" in text and "wells.csv" not in text and "POD modes" not in text


def test_the_report_of_points_claims_no_exact_minimiser(tmp_path):
    text = words(tmp_path, kind="points")
    assert "a better fit may exist" in text
    assert "exact minimiser" not in text and "to the tolerance" not in text


@pytest.mark.parametrize(("count", "found"), [(0, "0 point sources"), (1, "1 point source")])
def test_the_verdict_counts_the_points(tmp_path, count, found):
    point = {"x": 0.3, "y": 0.4, "rate": 2, "x_std": 0.01, "y_std": 0.01, "rate_std": 0.1}
    assert f"The search found {found}." in words(tmp_path, kind="points", points=[point] * count)
