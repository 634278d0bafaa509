"""A formula's text, as terms and factors. Nothing here computes a value or runs code.

formulaic expands the operators between factors, such as ``a * b``. It sees only a stand-in for each
expression, so it cannot rewrite one.
"""

import ast
import itertools
import keyword
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from choicezoo.support.messages import brief

_EXAMPLES = {"demographics": "income + age", "incidence": "each(price) + inventory()"}
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""", re.DOTALL)
_MOST_CHARACTERS = 20_000
_MOST_TERMS = 100_000
_MOST_DEPTH = 150  # of an expression, well within Python's limit on recursion


class Written(NamedTuple):
    """A factor as a formula has it."""

    name: str  # in one spelling, whatever the spaces
    tree: ast.expr | None = None  # None for a column


def parse(stage: str, source: str, intercept: bool = False) -> list[list[Written]]:
    """Each term's factors. The intercept has none."""
    example = f'as in {stage}="{_EXAMPLES.get(stage, "alternative + price")}"'
    if not isinstance(source, str):
        raise TypeError(f"`{stage}` must be a formula, {example}, not {brief(repr(source))}.")
    if len(source) > _MOST_CHARACTERS:
        raise ValueError(
            f"`{stage}` has {len(source):,} characters, and a formula may have "
            f"{_MOST_CHARACTERS:,}. List only its terms, {example}."
        )
    shown = brief(repr(source))
    if "~" in source:
        raise ValueError(f"`{stage}` takes only the right-hand side of a formula, {example}.")
    factors: dict[str, Written] = {}
    try:
        tokens = list(tokenize(source))
        text = " ".join(_stand_in(token, factors) for token in tokens)
        parser = DefaultFormulaParser(include_intercept=intercept)
        if _count_terms(parser.get_ast(text)) > _MOST_TERMS:
            raise SyntaxError("It expands to too many terms.")
        parsed = formulaic.Formula(text, _parser=parser, _ordering="none")
    except (FormulaicError, SyntaxError) as error:
        reason = getattr(error, "msg", None) or str(error).splitlines()[0]
        reason = re.sub(r"factor_\d+", lambda x: factors.get(x[0], Written(x[0])).name, reason)
        raise ValueError(f"Cannot read {stage}={shown}: {brief(reason)}") from None
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError):
        # formulaic has no error of its own for some texts, such as "(a + b)**c".
        raise ValueError(f"Cannot read {stage}={shown}. Join terms by +, {example}.") from None
    if not isinstance(parsed, formulaic.SimpleFormula) or not len(parsed):
        raise ValueError(f"`{stage}` needs one or more terms joined by +, {example}.")
    _refuse_arithmetic(stage, [_as_written(token) for token in tokens])
    names = [[x.expr for x in term.factors if x.expr != "1"] for term in parsed]
    if numbers := [name for term in names for name in term if name not in factors]:
        raise ValueError(f"In `{stage}`, {numbers[0]} is no column. Put arithmetic inside I().")
    return [[factors[name] for name in term] for term in names]


def read_terms(argument: str, source: str) -> dict[frozenset[str], str]:
    """A formula's terms, by their factors in any order."""
    terms = parse(argument, source)
    return {key_of(term): ":".join(each.name for each in term) or "Intercept" for term in terms}


def key_of(factors: Sequence[Written]) -> frozenset[str]:
    """What tells a term from others, whatever the order of its factors."""
    return frozenset([each.name for each in factors] or ["Intercept"])


def source_of(factors: Sequence[Written]) -> str:
    """A term, as text that reads back as that term."""

    def spelt(factor: Written) -> str:
        if factor.tree is None:
            is_plain = factor.name.isidentifier() and not keyword.iskeyword(factor.name)
            return factor.name if is_plain else f"`{factor.name}`"
        return factor.name if isinstance(factor.tree, ast.Call) else f"{{{factor.name}}}"

    return ":".join(map(spelt, factors)) or "1"


def column_of(node: ast.Name) -> str:
    return node.id.strip("`")


def _stand_in(token: Token, factors: dict[str, Written]) -> str:
    """The text that formulaic gets for a token. Adds any new factor to ``factors``."""
    if token.kind is Token.Kind.PYTHON:
        tree = _read_expression(token.token)
        factor = Written(ast.unparse(tree), tree)
    elif token.kind is Token.Kind.NAME:
        factor = Written(token.token)
    elif token.token == ".":
        raise SyntaxError("'.' does not stand for every column here. Name each.")
    else:
        return "%in%" if token.token == "in" else token.token
    for key, known in factors.items():
        if known.name == factor.name:
            return key
    key = f"factor_{len(factors)}"
    factors[key] = factor
    return key


def _read_expression(text: str) -> ast.expr:
    """Python's syntax tree of it. A name that needs backticks keeps them."""
    prefix = next(x for k in itertools.count() if (x := f"quoted{k}_") not in text)
    names: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        string, name = match.groups()
        if string:
            return string
        key = f"{prefix}{len(names)}"
        names[key] = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
        return f" {key} "

    try:
        with warnings.catch_warnings(action="ignore"):  # of odd escapes in strings
            tree = ast.parse(_QUOTED.sub(replace, text).strip(), mode="eval").body
    except MemoryError:  # the parser's word for too many brackets
        raise SyntaxError("An expression is nested too deeply.") from None
    level: list[ast.AST] = [tree]
    for _ in range(_MOST_DEPTH):
        for node in level:
            if isinstance(node, ast.Name):
                node.id = names.get(node.id, node.id)
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise SyntaxError("An expression is nested too deeply.")
    return tree


def _count_terms(node: Any) -> float:
    """At most how many terms formulaic would go through, to expand its tree."""
    if not hasattr(node, "operator"):
        return 1
    counts = [_count_terms(each) for each in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        return max(counts[0], 2) ** min(float(node.args[1].token), 20)
    if symbol == "*":
        return math.prod(counts) + sum(counts)
    return math.prod(counts) if symbol == ":" else sum(counts)


def _as_written(token: Token) -> str:
    return source_of([Written(token.token)]) if token.kind is Token.Kind.NAME else token.token


def _refuse_arithmetic(stage: str, tokens: list[str]) -> None:
    """To formulaic, x**2 and x*x are just x, and x/y is x + x:y."""
    for left, sign, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_square = sign in ("*", ":") and left == right
        if left != ")" and (is_square or sign in ("**", "^", "/")):
            meant = f"{left} {sign.replace('^', '**').replace(':', '*')} {right}"
            nesting = f" To nest, write {left} + {left}:{right}." if sign == "/" else ""
            raise ValueError(
                f"In `{stage}`, '{left}{sign}{right}' is not arithmetic. For that, write "
                f"I({meant}).{nesting}"
            )
