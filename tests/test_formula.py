import ast
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxpod.errors import InputError
from fxpod.inputs import grammar
from fxpod.inputs.casefile.consistency import KERNEL_VARIABLES
from fxpod.inputs.formula import FUNCTIONS, Formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x - 6/4", 3.5),
        ("1 + 3*x^2", 13),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("8 - x - 1", 5),
        ("x**-1 + 7 % x", 1.5),
        (" 1 +\n x ", 3),
        ("4 – 1 − x×π", 3 - 2 * math.pi),
        ("log(e) + log10(100) + sqrt(abs(-9))", 6),
        ("atan2(x, 0) + arcsin(1)", math.pi),
        ("hypot(1, x, x) + min(x, 5, 1) + max(x, 0)", 6),
        ("sinc(0) + sinc(x) + sinc(0.5)", 1 + 2 / math.pi),
        ("erf(x)", math.erf(2)),
        ("where(x > 3, 1/0, 7)", 7),
        ("(1 < x < 3) + (1 < x < 2) + (x == 2) - (x != 2)", 2),
        ("-(x > 1 and not x > 5 or x < 0)", -1),
        ("9**9**9", math.inf),
        ("1" + "0" * 400, math.inf),
        ("+".join(["x"] * 5000), 10000),
        ("1" + "*x/2" * 2400, 1),
        ("x<" * 4000 + "3", 0),
        ("1_000 + 0x10 + .5e1 + 1. + max(x, 1,)", 1024),
    ],
    ids=lambda value: str(value)[:30],
)
def test_value(text, expected):
    assert Formula(text)(x=2) == pytest.approx(expected)


def test_result_is_a_new_array_of_the_full_shape():
    x, y = np.ones((3, 1)), np.ones(4)
    assert Formula("2")(x=x, y=y).shape == (3, 4)
    assert not np.shares_memory(Formula("x")(x=x), x)


@pytest.mark.filterwarnings("error")
def test_values_that_are_not_finite_are_returned_quietly():
    np.testing.assert_equal(Formula("log(x)")(x=[-1, 0, 1]), [np.nan, -np.inf, 0])


@pytest.mark.parametrize(("edge", "length"), [(1.0, 1.0), (5.4e6, 100.0), (3e-6, 1e-6)])
def test_slack_forgives_round_off_and_no_more(edge, length):
    x = [
        np.nextafter(edge, 0),
        np.nextafter(edge, np.inf),
        edge - length / 1e4,
        edge + length / 1e4,
    ]
    truths = {"==": [1, 1, 0, 0], "!=": [0, 0, 1, 1], "<=": [1, 1, 1, 0], ">=": [1, 1, 0, 1]}
    for sign, truth in truths.items():
        assert Formula(f"x {sign} {edge}")(x=x, slack=1e-9 * length).tolist() == truth
    assert not Formula(f"x == {edge}")(x=x).any()


@pytest.mark.parametrize(
    ("text", "used", "condition", "offset"),
    [
        ("exp(-r**2)", "r", False, True),
        ("(x - sx)**2 + abs(sy - y)", "x sx y sy", False, True),
        ("x - sx < 1 and not r > 2", "x sx r", True, True),
        ("x - sx**2", "x sx", False, False),
        ("2*x - sx", "x sx", False, False),
        ("x - sy", "x sy", False, False),
        ("(x - sx) * x", "x sx", False, False),
        ("x < 1 or 2", "x", False, False),
    ],
)
def test_what_a_formula_knows_of_itself(text, used, condition, offset):
    formula = Formula(text, KERNEL_VARIABLES)
    assert formula.used == set(used.split())
    assert (formula.is_condition, formula.offset_only) == (condition, offset)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("print(x)", "unknown function"),
        ("x.real", "not arithmetic"),
        ("[x][0]", "not arithmetic"),
        ("'a'", "not arithmetic"),
        ("True", "not arithmetic"),
        ("1j", "not arithmetic"),
        ("", "not arithmetic"),
        ("x # + 1", "holds a #"),
        ("x² + 1", 'at "x²"'),
        ("x +", "at its end"),
        ("2x", r"2\*x"),
        ("x = 1", "x == 1"),
        ("0,5*x", "with a point"),
        ("np.sin(x)", "no prefix"),
        ("(x < 1) & (y < 1)", "and, or"),
        ("1 if x else 2", "where"),
        ("sin(x", "unbalanced"),
        ("Sin(x)", "Use sin"),
        ("sin(x, y)", "takes 1"),
        ("t + 1", "Use x, y, z"),
        ("-" * 5000 + "x", "nests"),
        ("abs(" * 150 + "x" + ")" * 150, "nests"),
        ("(" * 1000 + "x" + ")" * 1000, "nests"),
        ("x+" * 6000 + "x", "longer"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


def test_a_variable_with_no_value_is_refused():
    with pytest.raises(InputError, match="uses z"):
        Formula("x + z")(x=1, y=1)


OPERATORS = ["+", "-", "*", "/", "%", "**", "<", ">=", "==", "and", "or"]
UNBRACKETED = st.recursive(
    st.sampled_from(["x", "2.0", "1e-3"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds(str.format, st.sampled_from(["-{}", "not {}", "({})", "f({}, y)"]), inner)
    ),
    max_leaves=10,
)


@settings(max_examples=300)
@given(UNBRACKETED)
def test_the_grammar_is_pythons(text):
    try:
        expected = ast.parse(text, mode="eval").body
    except SyntaxError:
        with pytest.raises(grammar.Unexpected):
            grammar.parse(text)
    else:
        assert ast.dump(grammar.parse(text)) == ast.dump(expected)


GRAMMATICAL = st.recursive(
    st.sampled_from(["x", "y", "0", "-1", "1e308", "pi"]),
    lambda inner: (
        st.builds(
            "({} {} {})".format, inner, st.sampled_from(["-", "/", "^", "%", "<", "or"]), inner
        )
        | st.builds("{}({})".format, st.sampled_from(sorted(FUNCTIONS)), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "pow", "atan2"]), inner, inner)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("error")
@given(st.text() | st.text("xy01.e+-*/()<=, ") | GRAMMATICAL)
def test_any_text_gives_a_value_or_an_input_error(text):
    try:
        value = Formula(text)(x=[0, 1], y=-1, z=2)
    except InputError as error:
        assert "formula" in str(error)
    else:
        assert (value.shape, value.dtype) == ((2,), np.float64)
