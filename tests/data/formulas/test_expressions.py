"""Expressions are computed by us, as NumPy would compute them on floats, and run nothing."""

import ast
import builtins
import sys
import warnings

import numpy as np
import pytest
from panels import long_table, panel

import choicezoo as cz
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.formula import parse_factor

TABLE = long_table().assign(
    shown=lambda t: t.display == 1,
    featured=lambda t: t.price > 1.2,
    unit_price=lambda t: t.price / 2,
    brand=lambda t: t.alternative.str.upper(),
    **{"unit price": lambda t: 3 - t.price, "class": lambda t: t.price**2},
)
DATA = cz.ChoiceData.from_long(TABLE)


def compute(source, *sets):
    """On the last of some data, after learning from the first."""
    factor = parse_factor("utility", source, DATA._panel)
    return [factor.values(Cells(each._panel, each._panel.scored)) for each in (DATA, *sets)][
        -1
    ].to_numpy()


def random_expression(rng, depth):
    """Its text, and a function of a table that uses NumPy on floats alone."""
    if depth == 0:
        name = rng.choice(["price", "display", "shown", "featured", "unit_price", "unit price"])
        return f"`{name}`", lambda t: t[name].to_numpy(float)
    (a, f), (b, g), (c, h) = (random_expression(rng, rng.integers(depth)) for _ in range(3))
    mean, sd, k = f(TABLE).mean(), f(TABLE).std(ddof=1), rng.integers(1, 4)
    forms = [
        (f"({a} + {b})", lambda t: f(t) + g(t)),
        (f"({a} - {b})", lambda t: f(t) - g(t)),
        (f"({a} * {b})", lambda t: f(t) * g(t)),
        (f"({a} / (1 + abs({b})))", lambda t: f(t) / (1 + abs(g(t)))),
        (f"(-{a})", lambda t: -f(t)),
        (f"({a} ** {k})", lambda t: f(t) ** k),
        (f"({a} > 0.777)", lambda t: 1.0 * (f(t) > 0.777)),
        (f"(({a} > 0.777) | shown)", lambda t: 1.0 * ((f(t) > 0.777) | t.shown.to_numpy())),
        (f"log1p(abs({a}))", lambda t: np.log1p(abs(f(t)))),
        (f"np.exp(minimum({a}, 2))", lambda t: np.exp(np.minimum(f(t), 2))),
        (f"(maximum({a}, {b}, {c}) + {c})", lambda t: np.max([f(t), g(t), h(t)], axis=0) + h(t)),
        (f"(center({a}) * center({a}))", lambda t: (f(t) - mean) ** 2),
        *([(f"scale({a})", lambda t: (f(t) - mean) / sd)] if sd > 1e-6 else []),
    ]
    return forms[rng.integers(len(forms))]


def test_random_expressions_equal_numpy_on_old_and_new_data():
    rng = np.random.default_rng(0)
    dearer = DATA.assign(price=lambda t: t.price + 0.5, shown=lambda t: ~t.shown)
    for _ in range(300):
        source, expected = random_expression(rng, 4)
        for data in (DATA, dearer):
            found = compute(f"I({source})", data)
            np.testing.assert_allclose(found, expected(data.to_frame()), 1e-9, 1e-9, err_msg=source)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("I(shown + featured)", 1 * TABLE.shown + TABLE.featured),
        ("I((price > 1) + (price > 2))", np.digitize(TABLE.price, [1, 2], right=True)),
        ("I(1 < price <= 2)", TABLE.price.between(1, 2, "right")),
        ("I(`unit price` - unit_price)", 3 - 1.5 * TABLE.price),
        ("sqrt(`class`)", TABLE.price),
        ("I(brand == 'A')", TABLE.alternative == "a"),
        ("scale(price, center=1, scale=False)", TABLE.price - 1),
        ("{2*price}", 2 * TABLE.price),
    ],
)
def test_expressions_give_the_expected_values(source, expected):
    np.testing.assert_allclose(compute(source), np.asarray(expected, float))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("log(price, display)", r"log\(\) takes one argument"),
        ("maximum(price, 1, out=display)", "no option"),
        ("center(price, 2)", r"center\(\) takes one argument"),
        (".", "does not stand for every column"),
        ("I(price ^ 2)", r"For a power, write \*\*"),
        ("I(price + ('a' == 'b'))", "compares a text with a text"),
        ("I(price.__class__)", "cannot compute"),
        ("I(brand % price)", "arithmetic on text"),
        ("I(price + 9 ** 9 ** 9)", "missing or infinite"),
        ("(price + display + shown) ** 50", "too many terms"),
        (f"I({'-' * 500}price)", "nested too deeply"),
        ("2:price", "is no column"),
    ],
)
def test_bad_expressions_are_refused(source, message):
    with pytest.raises(ValueError, match=message):
        cz.MultinomialLogit(DATA, utility=source)


def test_c_of_alternative_says_that_it_ignores_the_base():
    with pytest.warns(UserWarning, match="relative to 'a', and ignores base='b'"):
        model = cz.MultinomialLogit(panel(), utility="C(alternative)", base="b")
    assert "utility[C(alternative)[b]]" in repr(model)
    with warnings.catch_warnings(action="error"):
        cz.MultinomialLogit(panel(), utility="C(alternative)", base="a")


PIECES = [
    *"()(){}[]`'\"\\+-*/:^|&%<>=,.#@ \n\0;01é",
    *("**", "==", "1e999", "price", "brand", "shown", "`unit price`", "'`'", "'\\\\'", " in "),
    *("I(", "C(", "log(", "center(", "scale(", "maximum(", "tier(", "each(", "loyalty(", "np."),
    *("trap()", "__import__('os')", "lambda: ", "f'{trap()}'", " if ", " for x", "None", "x="),
]
SEEDS = ["I(price + 1)", "C(brand):log(price)", "I(brand == 'A') + center(`unit price`)"]


def test_fuzzed_formulas_are_read_or_refused_and_never_run(monkeypatch):
    rng, ran, is_watching = np.random.default_rng(0), [], [True]
    monkeypatch.setattr(builtins, "trap", lambda: ran.append("trap"), raising=False)

    def watch(event, arguments):
        if is_watching and event == "exec" and {"price", "trap"} & {*arguments[0].co_names}:
            ran.append(arguments[0])

    sys.addaudithook(watch)
    eval(compile(ast.parse("price", mode="eval"), "", "eval"), {"price": 0})
    assert ran.pop()  # the watch works
    read = 0
    for _ in range(3000):
        source = str(rng.choice(SEEDS))
        for _ in range(rng.choice([1, 1, 2, 4])):
            at, piece = rng.integers(len(source) + 1), PIECES[rng.integers(len(PIECES))]
            source = source[:at] + piece + source[at + rng.integers(2) :]
        try:
            cz.MultinomialLogit(DATA, utility=source)
            read += 1
        except ValueError:
            pass
    is_watching.clear()
    assert not ran
    assert read > 30
