import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxpod.errors import InputError
from fxpod.inputs.casefile.case import read_case
from fxpod.inputs.casefile.schema import Case

CASE = """\
# A plate at 20 °C
[domain]
box = [[0, 1], [0, 2]]
cells = [4, 8]

[elliptic]
a = { clay = "1 + x", sand = [[2, 0], [0, 1]] }

[[elliptic.boundary]]
on = "xmin"
dirichlet = 20

[[elliptic.boundary]]
where = "x == 1"
robin = { h = 5 }

[data]
file = "données/t.csv"

[solve]
bounds = [0, inf]
"""
FREDHOLM = '[domain]\nmesh = "m.msh"\n[fredholm]\nkernel = "exp(-r)*sz"\n[data]\nfile = "t.csv"\n'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "case.toml"

    def read(content=CASE, *overrides):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(path, overrides)

    return read


def test_paths_are_relative_to_the_case_file(read):
    file = read(FREDHOLM, "simulate.sensors=500 wells.csv", r"data.file=a\b.csv")
    names = ["case.toml", "m.msh", "a/b.csv", "500 wells.csv"]
    assert file.inputs == [file.path.parent / name for name in names]
    assert [file.case.domain.mesh, file.case.data.file] == file.inputs[1:3]


def test_the_resolved_case_is_json_in_the_users_words(read):
    resolved = json.loads(json.dumps(read().resolved(), allow_nan=False))
    assert resolved["data"]["file"] == "données/t.csv"
    assert (resolved["solve"]["lambda"], resolved["solve"]["bounds"]) == ("auto", [0, "inf"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_by_notepad_opens(read, encoding):
    assert read(CASE.replace("\n", "\r\n").encode(encoding)).case == read().case


def test_overrides(read):
    overrides = ['solve.lambda="1e-7"', "elliptic.boundary.0.on=top", "elliptic.a={field='k 1'}"]
    case = read(CASE, *overrides, "simulate.sensors = [3, 3]").case
    assert (case.solve.lam, case.elliptic.boundary[0].on) == (1e-7, "top")
    assert (case.elliptic.a, case.simulate.sensors) == ({"field": "k 1"}, [3, 3])


@pytest.mark.parametrize(
    ("key", "place"),
    [
        ("elliptic.a.clay", ", line 7, "),
        ("elliptic.boundary.0.on", ", line 10, "),
        ("elliptic.boundary.1", ", line 13, "),
        ("elliptic.boundary.1.robin.h", ", line 15, "),
        ("data.values", ", line 17, "),
        ("solve.lambda", ", --set "),
        ("simulate.seed", ", "),
    ],
)
def test_locate(read, key, place):
    assert read(CASE, "solve.lambda=gcv").locate(key) == f"case.toml{place}{key}"


def test_keys_with_no_effect_are_reported(read):
    assert read().warnings == read(CASE, "solve.method=published", "solve.modes=3").warnings == []
    for key in ["domain.size", "domain.header", "solve.length", "solve.modes", "solve.stop_change"]:
        [warning] = read(CASE, f"{key}=1").warnings
        assert f"{key}: this has no effect" in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cells", "cels", "line 4, domain.cels: unknown key. Did you mean cells"),
        ("[data]", "[dta]", "line 17, dta: .*Did you mean data"),
        ("cells =", "lambda =", r"line 4.*belongs under \[solve\]"),
        ("dirichlet", "degree", r"line 11.*belongs under \[elliptic\]"),
        ("cells = [4, 8]", "", "line 3.*needs cells"),
        ("[4, 8]", "[4]", "line 4.*2 axes"),
        ("[4, 8]", "100000", "line 4.*limit"),
        ("[4, 8]", "true", "line 4.*whole number"),
        ("[4, 8]", "2.5", "line 4.*whole number"),
        ("[0, 2]", "[2, 2]", "line 3.*y runs from 2 to 2"),
        ("[0, 2]", "[0, nan]", "line 3.*low, high"),
        ("cells = [4, 8]", 'mesh = "m.msh"', "line 4.*box and mesh"),
        ("box = [[0, 1], [0, 2]]", 'polygon = "p.csv"', "line 3.*Add size"),
        ('"1 + x"', "0", "line 7, elliptic.a.clay: a is 0"),
        ('"1 + x"', '"1 - 2"', "line 7.*a is -1"),
        ('"1 + x"', '"9**9**9"', "line 7.*comes to inf"),
        ('"1 + x"', '"1 + sx"', "line 7.*unknown name"),
        ("[[2, 0], [0, 1]]", "[[2, 0]]", "line 7.*square"),
        ("[elliptic]", "[elliptic]\nc = -1", "line 7.*c is -1"),
        ("[elliptic]", "[elliptic]\ndegree = 3", "line 7.*1 or 2"),
        ('on = "xmin"', "", "line 9.*on or where"),
        ("= 20\n", "= 20\nneumann = 1\n", "line 12.*dirichlet and neumann"),
        ("x == 1", "x - 1", "line 14.*condition"),
        ("h = 5", "ambient = 5", "line 15, elliptic.boundary.1.robin.h: this is missing"),
        ("h = 5", "h = -5", "line 15.*h is -5"),
        ("[0, inf]", "[1, 0]", "line 21.*lower bound"),
        ("[0, inf]", "[nan, 1]", "line 21.*lower bound"),
        ("bounds = [0, inf]", "lambda = 0", 'line 21.*a positive number, or "auto"'),
        ("bounds = [0, inf]", "tolerance = 1", "line 21.*between 0 and 1"),
        ("bounds = [0, inf]", "lambda = 0,5", "line 21.*with a point"),
        ("bounds = [0, inf]", "method = full", "line 21.*quotes"),
        ("[solve]", "[data]", "line 20.*once"),
        ("[solve]", '[fredholm]\nkernel = "r"\n[solve]', "line 20.*one model"),
        ('"xmin"', "“xmin”", "line 10.*straight quotes"),
        ("données/t.csv", r"C:\Users\t.csv", "line 18.*forward slashes"),
        ("données/t.csv", r"data\new.csv", "line 18.*forward slashes"),
        ("données/t.csv", "C:/t.csv", "line 18.*Windows drive"),
        ("données/t.csv", "", "line 18.*empty"),
    ],
)
def test_refusal_gives_the_line_and_the_remedy(read, old, new, message):
    with pytest.raises(InputError, match=rf"^case\.toml, {message}") as caught:
        read(CASE.replace(old, new))
    assert caught.value.key is None and "\n" not in str(caught.value)


def test_a_case_needs_one_model_and_one_kernel(read):
    with pytest.raises(InputError, match="no model"):
        read(FREDHOLM.replace('[fredholm]\nkernel = "exp(-r)*sz"', ""))
    with pytest.raises(InputError, match="kernel and matrix"):
        read(FREDHOLM, "fredholm.matrix=k.npy")
    assert read(FREDHOLM.replace('[fredholm]\nkernel = "exp(-r)*sz"', "[elliptic]")).case.elliptic


@pytest.mark.parametrize("override", ["lambda", "=1", "data.file.x=1", "elliptic.boundary.2.on=a"])
def test_a_bad_override_is_refused(read, override):
    with pytest.raises(InputError, match="--set"):
        read(CASE, override)


KEYS = [
    f"{name}.{field.alias or key}"
    for name, section in [
        *Case(domain={}, data={"file": "t"}, elliptic={}, fredholm={}, predict={"file": "t"})
    ]
    for key, field in type(section).model_fields.items()
] + ["solve", "elliptic.boundary.0", "elliptic.boundary.1.robin", "elliptic.a.clay"]
VALUES = st.recursive(
    st.sampled_from(["0", "-1", "2.5", "nan", "true", "''", "'x'", "2024-01-01", "9" * 400]),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["field", "on", "h"]), inner)
    ),
    max_leaves=4,
)


@given(
    st.just(CASE) | st.binary() | st.builds(CASE.replace, st.sampled_from(CASE.split()), st.text()),
    st.lists(st.builds("{}={}".format, st.sampled_from(KEYS), VALUES | st.text()), max_size=2),
)
def test_any_file_gives_a_case_or_an_input_error(read, content, overrides):
    try:
        file = read(content, *overrides)
    except InputError as error:
        assert "case.toml" in str(error) or "--set" in str(error)
    else:
        assert json.loads(json.dumps(file.resolved(), allow_nan=False)) == file.resolved()
