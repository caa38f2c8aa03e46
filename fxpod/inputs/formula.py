"""Arithmetic typed by a user, parsed into NumPy calls and never run as Python."""

import ast
import math
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs import grammar
from fxpod.inputs.text import excerpt

KERNEL_VARIABLES = ("x", "y", "z", "sx", "sy", "sz", "r")
TERM_VARIABLES = KERNEL_VARIABLES[:6]
"""In a free term, x and sx both stand for the sensor's first coordinate."""

type Term = Callable[[Mapping[str, Floats], float], Any]
"""Part of a formula, as a function of the variables and the slack."""


def _special(name: str) -> Callable[[Floats], Floats]:
    def function(x: Floats) -> Floats:
        import scipy.special  # Slow to import, and seldom needed.

        return getattr(scipy.special, name)(x)

    return function


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_UNARY = ("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "sinc")
_PARTS = ("abs", "real", "imag")
_ROUNDING = ("sign", "floor", "ceil")
_SPECIAL = ("erf", "erfc", "gamma", "j0", "j1", "i0", "k0")

# Each function with its number of arguments. None is two or more, taken in pairs.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _TRIGONOMETRIC + _UNARY + _PARTS + _ROUNDING},
    **{a + name: (getattr(np, a + name), 1) for name in _TRIGONOMETRIC for a in ("a", "arc")},
    **{name: (_special(name), 1) for name in _SPECIAL},
    "ln": (np.log, 1),
    "atan2": (np.atan2, 2),
    "arctan2": (np.atan2, 2),
    "pow": (np.power, 2),
    "hypot": (np.hypot, None),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
    "where": (np.where, 3),
}
_REAL_ONLY = (*_ROUNDING, "cbrt", "j0", "j1", "i0", "k0", "atan2", "arctan2", "hypot", "min", "max")
CONSTANTS = {"pi": math.pi, "e": math.e}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: lambda a: (a == 0) * 1.0,
    ast.And: lambda a, b: np.logical_and(a, b) * 1.0,
    ast.Or: lambda a, b: np.logical_or(a, b) * 1.0,
}
_COMPARISONS: dict[type, Callable[[Any, Any, float], Any]] = {
    ast.Lt: lambda a, b, slack: a < b,
    ast.Gt: lambda a, b, slack: a > b,
    ast.LtE: lambda a, b, slack: a <= b + slack,
    ast.GtE: lambda a, b, slack: a >= b - slack,
    ast.Eq: lambda a, b, slack: abs(a - b) <= slack,
    ast.NotEq: lambda a, b, slack: abs(a - b) > slack,
}
_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">=", "π": "pi"}
)
_OFFSETS = ({"x", "sx"}, {"y", "sy"}, {"z", "sz"})


class Formula:
    """A function of named arrays, given as text.

    Args:
        text: Arithmetic, such as ``"1 + 0.3*sin(pi*x)"``, or a condition, such as ``"x < 1"``.
        variables: The names that it may use, besides ``pi`` and ``e``.
        imaginary: Whether it may hold numbers such as ``2j``, and then has complex values.

    Attributes:
        text: The formula as given.
        used: The variables that occur in it.
        is_condition: Whether its value is true or false, rather than a quantity.
        offset_only: Whether coordinates enter only as ``x - sx`` and the like, or through ``r``.

    Raises:
        InputError: If the text is not arithmetic in these variables.
    """

    def __init__(
        self, text: str, variables: Collection[str] = ("x", "y", "z"), imaginary: bool = False
    ) -> None:
        self.text = text
        self._variables = tuple(variables)
        tree = self._parse()
        self._term = self._compile(tree, depth=0)
        nodes = list(ast.walk(tree))
        if any(map(_is_imaginary, nodes)):
            self._check_complex(nodes, imaginary)
        self._dtype: type = np.complex128 if _is_complex(tree) else np.float64
        names = [n.id for n in nodes if isinstance(n, ast.Name) and n.id in self._variables]
        self.used = frozenset(names)
        self.is_condition = _is_condition(tree)
        self.offset_only = len(names) - names.count("r") == 2 * sum(map(_is_offset, nodes))

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __call__(self, *, slack: float = 0.0, **arrays: ArrayLike) -> Floats:
        """Evaluate to a new array, of the shape that all the arrays broadcast to.

        Conditions give 0 or 1. Values that are not finite are left for the caller to judge.

        Args:
            slack: Two sides that differ by no more than this are equal in ==, !=, <= and >=.
            arrays: The values of the variables.
        """
        if absent := sorted(self.used - arrays.keys()):
            raise self._error(f"uses {absent[0]}, which has no value here", "Leave it out")
        values = {name: np.asarray(array, dtype=np.float64) for name, array in arrays.items()}
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        with np.errstate(all="ignore"):
            result: Floats = np.asarray(self._term(values, slack), dtype=self._dtype)
        if result.shape != shape or any(np.may_share_memory(result, v) for v in values.values()):
            return np.broadcast_to(result, shape).copy()
        return result

    def _error(self, fault: str, remedy: str) -> InputError:
        return InputError(f"the formula {excerpt(self.text)} {fault}. {remedy}.")

    def _parse(self) -> ast.expr:
        if len(self.text) > limits.FORMULA_CHARACTERS:
            fault = f"is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters"
            raise self._error(fault, "Shorten it")
        source = self.text.translate(_SPELLINGS)
        if "#" in source:
            raise self._error("is not arithmetic: it holds a #", "Put comments outside the quotes")
        try:
            return grammar.parse(source)
        except RecursionError:
            raise self._too_deep() from None
        except grammar.Unexpected as error:
            if source.count("(") != source.count(")"):
                raise self._error("has unbalanced brackets", "Close each ( with a )") from None
            place = excerpt(error.token, 20) if error.token else "its end"
            raise self._error(f"is not arithmetic at {place}", _remedy(error.token)) from None

    def _check_complex(self, nodes: list[ast.AST], allowed: bool) -> None:
        if not allowed:
            fault = "is not arithmetic in real numbers"
            raise self._error(fault, "Keep numbers such as 1j for a kernel or a free term")
        for node in nodes:
            match node:
                case ast.Call(ast.Name(name), arguments) if name in (*_REAL_ONLY, "where"):
                    use, operands = name, arguments[:1] if name == "where" else arguments
                case ast.BinOp(left, ast.Mod(), right):
                    use, operands = "%", [left, right]
                case ast.Compare(left, _, rights):
                    use, operands = "a comparison", [left, *rights]
                case _:
                    continue
            if any(map(_is_complex, operands)):
                fault = f"gives {use} a complex value"
                raise self._error(fault, "Take its real(), imag() or abs() first")

    def _too_deep(self) -> InputError:
        return self._error(f"nests deeper than the limit of {limits.FORMULA_DEPTH}", "Simplify it")

    def _compile(self, node: ast.expr, depth: int) -> Term:
        if depth > limits.FORMULA_DEPTH:
            raise self._too_deep()

        def terms(*nodes: ast.expr) -> list[Term]:
            return [self._compile(child, depth + 1) for child in nodes]

        match node:
            case ast.Name(name) if name in self._variables:
                return lambda values, slack: values[name]
            case ast.Name(name) if name in CONSTANTS:
                return _constant(CONSTANTS[name])
            case ast.Name(name):
                raise self._unknown("name", name, [*self._variables, *CONSTANTS])
            case ast.Constant(int() | float() as number):
                # Floats overflow where integers would grow, so 9**9**9 ends at once.
                return _constant(number if number < 2**1023 or type(number) is float else math.inf)
            case ast.Constant(complex() as number):
                return _constant(number)
            case ast.UnaryOp(op, operand):
                return _call(_OPERATORS[type(op)], terms(operand))
            case ast.BinOp():
                # A long sum is a deep tree but no deep nesting, so its spine becomes a loop.
                operators, operands = [], []
                while isinstance(node, ast.BinOp):
                    operators.append(_OPERATORS[type(node.op)])
                    operands.append(node.right)
                    node = node.left
                return _fold(operators[::-1], terms(node, *operands[::-1]))
            case ast.BoolOp(op, operands):
                return _fold([_OPERATORS[type(op)]] * (len(operands) - 1), terms(*operands))
            case ast.Compare(left, ops, rights):
                return _chain([_COMPARISONS[type(op)] for op in ops], terms(left, *rights))
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FUNCTIONS:
                    raise self._unknown("function", name, FUNCTIONS)
                function, count = FUNCTIONS[name]
                if count is None and len(arguments) >= 2:
                    return _fold([function] * (len(arguments) - 1), terms(*arguments))
                if count == len(arguments):
                    return _call(function, terms(*arguments))
                fault = f"gives {name} {len(arguments)} argument(s)"
                raise self._error(fault, f"It takes {count or '2 or more'}")
        raise AssertionError(f"the grammar has no {node}")

    def _unknown(self, kind: str, name: str, known: Collection[str]) -> InputError:
        near = get_close_matches(name.lower(), known, n=1)
        remedy = f"Use {near[0]}, if you meant that" if near else f"Use {', '.join(known)}"
        return self._error(f"has the unknown {kind} {excerpt(name)}", remedy)


def _constant(number: complex) -> Term:
    value = np.complex128(number) if isinstance(number, complex) else np.float64(number)
    return lambda values, slack: value


def _call(function: Callable[..., Any], terms: list[Term]) -> Term:
    return lambda values, slack: function(*(term(values, slack) for term in terms))


def _fold(operators: list[Callable[..., Any]], terms: list[Term]) -> Term:
    def fold(values: Mapping[str, Floats], slack: float) -> Any:
        result = terms[0](values, slack)
        for operator, term in zip(operators, terms[1:], strict=True):
            result = operator(result, term(values, slack))
        return result

    return fold


def _chain(tests: list[Callable[[Any, Any, float], Any]], terms: list[Term]) -> Term:
    def chain(values: Mapping[str, Floats], slack: float) -> Any:
        sides = [term(values, slack) for term in terms]
        links = (test(sides[i], sides[i + 1], slack) for i, test in enumerate(tests))
        return reduce(np.logical_and, links) * 1.0

    return chain


def _is_imaginary(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, complex)


def _is_complex(tree: ast.AST) -> bool:
    """Whether an imaginary number reaches the top, and is not taken apart on the way."""
    waiting = [tree]
    while waiting:
        match node := waiting.pop():
            case ast.Call(ast.Name(name)) if name in _PARTS:
                pass
            case ast.Compare():
                pass
            case _ if _is_imaginary(node):
                return True
            case _:
                waiting += ast.iter_child_nodes(node)
    return False


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.BoolOp(values=operands):
            return all(map(_is_condition, operands))
        case ast.UnaryOp(ast.Not(), operand):
            return _is_condition(operand)
    return isinstance(node, ast.Compare)


def _is_offset(node: ast.AST) -> bool:
    match node:
        case ast.BinOp(ast.Name(left), ast.Sub(), ast.Name(right)):
            return {left, right} in _OFFSETS
    return False


def _remedy(token: str) -> str:
    """What the writer probably wants, from the first token that is not arithmetic."""
    match token:
        case ",":
            return "Write decimals with a point, as in 0.5"
        case "if":
            return "Write a choice as where(condition, a, b)"
        case "&" | "|" | "~":
            return "Join conditions with and, or and not"
        case ".":
            return "Write names with no prefix, as in sin(pi*x)"
        case _ if token in ("=", "(") or token[:1].isalnum():
            return "Write a product as 2*x, a power as x**2 and an equality as x == 1"
    return "Use numbers, + - * / ** %, comparisons, and functions such as sin(x)"
