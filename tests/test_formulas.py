"""The language of formulas, against numpy and against Python's own grammar."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from looprig import InputError
from looprig.blocks.formulas import Cell, Clock, build_node
from looprig.formulas import FUNCTIONS, MAX_LENGTH, parse_formula

NAN = math.nan


def series(text, times=None, **signals):
    """The formula's value on each tick. Each keyword is a signal's value on each tick."""
    names = ["t", *signals]
    row = [0.0] * len(names)
    clock = Clock(row)
    node = build_node(parse_formula(text).root, clock, lambda name: Cell(row, names.index(name)))
    values = []
    for tick, cells in enumerate(zip(*signals.values(), strict=True) if signals else [()]):
        row[:] = map(float, (times[tick] if times else tick, *cells))
        values.append(node.value())
        for delay in clock.delays:
            delay.sample()
        for delay in clock.delays:
            delay.latch()
    return values


def value(text, **signals):
    return series(text, **{name: [x] for name, x in signals.items()})[0]


@pytest.mark.parametrize(
    "text",
    [
        "1 + 2 * 3 - 4 / 8",
        "-2 ** 2",
        "2 ** -1 * 3",
        "2 ** 3 ** 2",
        "(-2) ** 2",
        "-7 % 3 * 2",
        "8 / 4 / 2 - 1 - 1",
        "1 < 2 < 2",
        "3 > 2 >= 2 != 5",
        "not 1 > 2 and 0 or 1",
        "1 if 0 else 2 if 0 else 3",
        "1 + 1 if 1 < 2 else 5 * 2",
        "+1 - -1.5e1 + .5",
        "round(2.5) + round(2.675, 1)",
    ],
)
def test_it_reads_as_python_does(text):
    assert value(text) == value(text.replace("**", "^")) == eval(text)


def _call(name, function, count):
    def build(operands):
        texts, values = zip(*operands[:count], strict=True)
        text = f"{name}({', '.join(texts)})" if name.isalnum() else None
        if name in ("and", "or") or text is None:
            text = f"({f' {name} '.join(texts)})"
        with np.errstate(all="ignore"):
            result = float(function(*map(np.float64, values)))
        return text, result if np.isfinite([*values, result]).all() else NAN

    return build


NUMPY = [
    *(_call(n, getattr(np, n), 1) for n in ("abs", "sign", "floor", "round", "sqrt", "exp")),
    *(_call(n, getattr(np, n), 1) for n in ("log", "log10", "sin", "cos")),
    *(_call(n, f, 2) for n, f in {"+": np.add, "-": np.subtract, "*": np.multiply}.items()),
    *(_call(n, f, 2) for n, f in {"/": np.divide, "^": np.power, "min": np.minimum}.items()),
    *(_call(n, f, 2) for n, f in {"<": np.less, ">=": np.greater_equal, "==": np.equal}.items()),
    *(_call(n, f, 2) for n, f in {"and": np.logical_and, "or": np.logical_or}.items()),
    _call("max", lambda *xs: np.max(xs), 3),
    _call("median", lambda *xs: np.median(xs), 3),
]
SIGNALS = {"a": 1.75, "b": -3.0, "zero": 0.0, "bad": NAN}


@pytest.mark.parametrize("seed", range(10))
def test_random_formulas_equal_numpy(seed):
    random = np.random.default_rng(seed)

    def grow(depth):
        if not depth:
            name = random.choice(list(SIGNALS), p=[0.45, 0.4, 0.12, 0.03])
            return name, SIGNALS[name]
        operands = [grow(random.integers(depth)) for _ in range(3)]
        return NUMPY[random.integers(len(NUMPY))](operands)

    for _ in range(100):
        text, expected = grow(4)
        assert value(text, **SIGNALS) == pytest.approx(expected, rel=1e-9, nan_ok=True), text


@pytest.mark.parametrize("x", [-1, 20, 100, 300, 301])
def test_the_other_functions_equal_numpy(x):
    assert value("interp(x, [20, 90, 300], [8, 2 * 2, -2])", x=x) == pytest.approx(
        np.interp(x, [20, 90, 300], [8, 4, -2])
    )
    assert value("clip(x, 0, 99) + mean(x, 1, 2) + atan2(x, 3) + tan(x) + x % 7", x=x) == (
        pytest.approx(np.clip(x, 0, 99) + (x + 3) / 3 + np.arctan2(x, 3) + np.tan(x) + x % 7)
    )


@pytest.mark.parametrize("function", sorted(FUNCTIONS.keys() - {"good", "interp"}))
def test_a_bad_value_stays_bad_in_every_function(function):
    fewest = FUNCTIONS[function][0]
    for position in range(fewest):
        arguments = ["x" if place == position else "1" for place in range(fewest)]
        assert math.isnan(value(f"{function}({', '.join(arguments)})", x=NAN))


@pytest.mark.parametrize(
    "text",
    [
        *("x > 5", "x != x", "0 * x", "x ^ 0", "1 ^ x", "max(0, x)", "min(x, 0)", "not x"),
        *("0 and x", "1 or x", "1 if x else 1", "interp(x, [1], [2])", "interp(0, [1, 2], [2, x])"),
        *("log(-1)", "1 / 0", "5 % 0", "(-3) ^ 0.5", "1 / (1e308 * 10)", "exp(1000)", "0 ^ -1"),
    ],
)
def test_nothing_makes_a_good_number_of_a_bad_one(text):
    assert math.isnan(value(text, x=NAN))


def test_only_three_things_escape_a_bad_value():
    for text in ("2 + good(x)", "first_good(x, 1 / 0, 2, 3)", "x if good(x) else 2"):
        assert value(text, x=NAN) == 2


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("rate(x)", [5, 6, NAN, 12], [0, 2, NAN, 6]),
        ("integral(x)", [4, 4, NAN, 2], [0, 2, NAN, 3]),
        ("previous(x)", [1, 2, NAN, 4, 5], [1, 1, 2, NAN, 4]),
        ("previous(previous(x, 8), 9)", [1, 2, 3, 4], [9, 8, 1, 2]),
        ("unwrap(x, 360)", [350, 10, NAN, 30, 300], [350, 370, NAN, 390, 300]),
        ("held(x, 1)", [1, 1, 1, 0, 1, NAN, 1, 1, 1], [0, 0, 1, 0, 0, NAN, 0, 0, 1]),
        ("integral(x) if t > 1 else 0", [2, 2, 2, 2], [0, 0, 0, 3]),
    ],
)
def test_functions_with_memory(text, x, expected):
    times = [0.5 * tick for tick in range(len(x))]
    assert series(text, times, x=x) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + * b", r'character 5 of "a \+ ▶\* b": expected a number'),
        ("sqr(a)", "did you mean 'sqrt'"),
        ("a = 2", "compare with =="),
        ("a && b", "write and"),
        ("0,5 * a", "decimals with a point"),
        ("max(a - 1,5, 0)", "1▶,5.*decimal comma"),
        ("min(a, 0,5)", "decimal comma"),
        ("max(a * 0,5, b)", "0▶,5.*decimal comma"),
        ("mean(a, b + 1,5)", "decimal comma"),
        ("median(a - 0,25, b, c)", "decimal comma"),
        ("first_good(a, 20,5)", "decimal comma"),
        ("round(a * 0,5)", "decimal comma"),
        ("previous(a - 0,5)", "decimal comma"),
        ("interp(a, [0, 1,5], [2, 3,5])", "1▶,5.*decimal comma"),
        ("max(a; 0)", "a comma between arguments"),
        ("a < 52 °C", "without their units"),
        ("a > 1 AND b", "write and"),
        ("2 a", "expected an operator"),
        ("(a", r"expected \)"),
        ("clip(a, 1)", "takes 3 arguments"),
        ("interp(a, [2, 1], [1, 2])", "must rise"),
        ("interp(a, [1, 2], [1])", "two lists of one length"),
        ("__import__('os')", "no meaning"),
        ("a; b", "no meaning"),
        ("", "not the end"),
        ("1e999", "too large"),
        ("(" * 500 + "1" + ")" * 500, "nested 50 deep"),
        ("+".join("a" * 600), "1000 terms"),
        ("a" * (MAX_LENGTH + 1), "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_points_at_its_place(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)


@pytest.mark.parametrize(
    ("text", "message"), [("2 * outlett", "did you mean 'outlet'"), ("wall-top", "backticks")]
)
def test_an_unknown_name_gets_a_suggestion(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text).require_names(["outlet", "wall-top"])
    assert parse_formula("`wall-top`.unfiltered − 1").names() == ["wall-top.unfiltered"]


WORDS = [*FUNCTIONS, *"( ) [ ] , + - * ^ % < == if else and not 1 2.5 a `".split()]  # noqa: SIM905


@settings(max_examples=500)
@given(st.text(max_size=40) | st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join))
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        formula = parse_formula(text)
    except InputError:
        return
    result = build_node(formula.root, Clock([0.0]), lambda name: Cell([1.5], 0)).value()
    assert not math.isinf(result)


@pytest.mark.parametrize(
    "text",
    [
        "max(a-1,0)",
        "min(a,b,5)",
        "max(a, 1, 5)",
        "clip(a,0,100)",
        "mean(t1,2,t3)",
        "round(t1,2)",
        "max(0.5,1,a)",
        "interp(a,[0,5,10],[1,2,3])",
    ],
)
def test_commas_between_arguments_are_not_taken_for_decimal_commas(text):
    assert parse_formula(text).root.kind == text.partition("(")[0]


@pytest.mark.parametrize("text", ["2 * pi", "-pi"])
def test_a_signal_with_the_name_of_a_constant_needs_backticks(text):
    parse_formula(text).require_names(["a"])
    with pytest.raises(InputError, match="write `pi` in backticks"):
        parse_formula(text).require_names(["pi"])
    assert parse_formula(text.replace("pi", "`pi`")).names() == ["pi"]
