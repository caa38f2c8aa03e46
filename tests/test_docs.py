"""The manual's examples run as printed, and what it says of the code is so."""

import ast
import json
import re
import sys
from collections import Counter

import pytest
from support import BIN, ROOT, run

import fxpod

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def shell(script, folder):
    """Run a page's commands in a stand-in for a clone that is already installed."""
    for name in ("demos", "meshes"):
        (folder / name).symlink_to(ROOT / name)
    (folder / ".venv").symlink_to(BIN.parent)
    done = run("bash", "-ec", script, cwd=folder, timeout=280)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("page", "ranks"),
    [("docs/python.md", 1), ("docs/python.md", 2), ("docs/variational.md", 1), ("README.md", 1)],
)
def test_the_python_examples(page, ranks):
    code = "\n".join(text for language, text in blocks(page) if language == "python")
    done = run(sys.executable, "-m", "mpi4py", "-c", code, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout


def test_the_tutorial(tmp_path):
    steps = {"sh": "{}", "toml": "cat > case.toml <<'END'\n{}END\n", "text": ""}
    done = shell(
        "".join(steps[kind].format(text) for kind, text in blocks("docs/tutorial.md")), tmp_path
    )
    assert done.stderr.count("line 102: the residual stands out") == 1
    folder = tmp_path / "results" / "floor"
    positive, spread = (
        json.loads((folder / n / "summary.json").read_text()) for n in ("positive", "spread")
    )
    # The readings were simulated from a source of 20 W.
    assert positive["source_integral"] == pytest.approx(20, rel=0.05)
    assert spread["noise_estimate"] == pytest.approx(0.05, rel=0.15)
    assert (folder / "spread" / "samples.png").exists()


def test_the_readmes_commands(tmp_path):
    lines = [
        line for kind, text in blocks("README.md") if kind == "sh" for line in text.splitlines()
    ]
    shell("\n".join(line for line in lines if not re.match("sudo|make", line)), tmp_path)
    assert (tmp_path / "results" / "mine" / "results" / "report.html").exists()


def test_petsc_options_reach_the_solver(tmp_path):
    done = shell(blocks("docs/parallel.md")[1][1], tmp_path)
    assert re.search(r"fxpod_step_ solve converged due to CONVERGED_RTOL", done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in fxpod.__all__:
        assert f"`{name}" in page and getattr(fxpod, name).__doc__


def imported(path):
    """The names below fxpod that a file imports, in any of the three ways."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            for alias in node.names:
                package, *rest = *start, *alias.name.split(".")
                if package == "fxpod" and rest and not rest[0].startswith("__"):
                    yield rest


def test_imports_run_one_way():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    depth = {name: k for k, row in enumerate(table) for name in re.findall(r"`(\w+)", row)}
    for path in (ROOT / "fxpod").rglob("*.py"):
        layer = path.relative_to(ROOT / "fxpod").parts[0].removesuffix(".py")
        for name in imported(path) if not layer.startswith("__") else ():
            assert depth[name[0]] <= depth[layer], (path, name)
            if layer == "outputs":
                assert name[0] in ("outputs", "arrays", "errors", "manifest"), (path, name)
            if layer not in ("inputs", "command"):
                assert name[:2] != ["inputs", "casefile"], (path, name)


def test_no_two_modules_or_classes_share_a_name():
    paths = list((ROOT / "fxpod").rglob("*.py"))
    modules = [path.parent.name if path.stem == "__init__" else path.stem for path in paths]
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text())))
    classes = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(modules + classes).items() if count > 1] == []


def test_every_tuned_number_is_used_and_set_once():
    code = "".join(path.read_text() for path in (ROOT / "fxpod").rglob("*.py"))
    tree = ast.parse((ROOT / "fxpod" / "tuning.py").read_text())
    targets = [node.targets[0] for node in tree.body if isinstance(node, ast.Assign)]
    targets += [node.target for node in tree.body if isinstance(node, ast.AnnAssign)]
    names = [node.id for t in targets for node in ast.walk(t) if isinstance(node, ast.Name)]
    assert sorted(names) == sorted(set(re.findall(r"\btuning\.([A-Z]\w+)", code)))
