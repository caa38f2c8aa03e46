"""A formula's text as a syntax tree, by precedence climbing.

The grammar is that of Python's arithmetic, and so are the nodes. Python's own parser recurses
once for each term of a sum and gives up before the 3,000th, where this one loops.
"""

import ast
import re
import unicodedata
from collections import deque

_DIGITS = r"[0-9](?:_?[0-9])*"
_NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?{_DIGITS})?"
_INTEGER = r"0[xX](?:_?[0-9a-fA-F])+|0[oO](?:_?[0-7])+|0[bB](?:_?[01])+"
_TOKEN = re.compile(rf"{_INTEGER}|{_NUMBER}(?:[jJ]\b)?|\w+|\*\*|//|[<>=!]=|\S")

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_PREFIX: dict[str, tuple[int, ast.unaryop]] = {
    "not": (_NOT, ast.Not()),
    "+": (_SIGN, ast.UAdd()),
    "-": (_SIGN, ast.USub()),
}
_LOGICAL: dict[str, tuple[int, ast.boolop]] = {"or": (_OR, ast.Or()), "and": (_AND, ast.And())}
_COMPARISONS: dict[str, ast.cmpop] = {
    "<": ast.Lt(),
    ">": ast.Gt(),
    "<=": ast.LtE(),
    ">=": ast.GtE(),
    "==": ast.Eq(),
    "!=": ast.NotEq(),
}
_ARITHMETIC: dict[str, tuple[int, ast.operator]] = {
    "+": (_SUM, ast.Add()),
    "-": (_SUM, ast.Sub()),
    "*": (_PRODUCT, ast.Mult()),
    "/": (_PRODUCT, ast.Div()),
    "%": (_PRODUCT, ast.Mod()),
    "**": (_POWER, ast.Pow()),
}


class Unexpected(ValueError):
    """A token that cannot stand where it does. It is "" at the end of the text."""

    def __init__(self, token: str) -> None:
        super().__init__(token)
        self.token = token


def parse(text: str) -> ast.expr:
    """The tree of a formula.

    Raises:
        Unexpected: If it is not arithmetic.
        RecursionError: If it nests some hundreds deep.
    """
    tokens = deque([*_TOKEN.findall(text), ""])
    tree = _expression(tokens, _OR)
    _expect(tokens, "")
    return tree


def _expression(tokens: deque[str], loosest: int) -> ast.expr:
    """Take tokens up to the first operator that binds more loosely than `loosest`."""
    tree = _operand(tokens, loosest)
    while True:
        token = tokens[0]
        if token in _ARITHMETIC and _ARITHMETIC[token][0] >= loosest:
            level, operator = _ARITHMETIC[tokens.popleft()]
            # A power groups from the right, and its exponent may have a sign.
            tree = ast.BinOp(tree, operator, _expression(tokens, min(level + 1, _SIGN)))
        elif token in _COMPARISONS and loosest <= _COMPARISON:
            tree = ast.Compare(tree, [], [])
            while tokens[0] in _COMPARISONS:
                tree.ops.append(_COMPARISONS[tokens.popleft()])
                tree.comparators.append(_expression(tokens, _SUM))
        elif token in _LOGICAL and _LOGICAL[token][0] >= loosest:
            level, connective = _LOGICAL[token]
            tree = ast.BoolOp(connective, [tree])
            while _skip(tokens, token):
                tree.values.append(_expression(tokens, level + 1))
        else:
            return tree


def _operand(tokens: deque[str], loosest: int) -> ast.expr:
    token = tokens.popleft()
    if token in _PREFIX and _PREFIX[token][0] >= loosest:
        level, operator = _PREFIX[token]
        return ast.UnaryOp(operator, _expression(tokens, level))
    if re.fullmatch(_NUMBER, token):
        return ast.Constant(float(token))
    if re.fullmatch(f"{_NUMBER}[jJ]", token):
        return ast.Constant(1j * float(token[:-1]))
    if re.fullmatch(_INTEGER, token):
        return ast.Constant(int(token, 0))
    if token == "(":
        tree = _expression(tokens, _OR)
        _expect(tokens, ")")
    elif token.isidentifier() and token not in (*_PREFIX, *_LOGICAL, "True", "False"):
        tree = ast.Name(unicodedata.normalize("NFKC", token), ast.Load())
    else:
        raise Unexpected(token)
    if isinstance(tree, ast.Name) and _skip(tokens, "("):
        tree = ast.Call(tree, [], [])
        while not _skip(tokens, ")"):
            tree.args.append(_expression(tokens, _OR))
            if tokens[0] != ")":
                _expect(tokens, ",")
    return tree


def _skip(tokens: deque[str], token: str) -> bool:
    """Take this token if it comes next."""
    if found := tokens[0] == token:
        tokens.popleft()
    return found


def _expect(tokens: deque[str], token: str) -> None:
    if not _skip(tokens, token):
        raise Unexpected(tokens[0])
