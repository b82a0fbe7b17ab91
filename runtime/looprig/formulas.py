"""The language of formulas: from text to a tree of terms, by precedence climbing.

The text never reaches Python's own parser. ``blocks.formulas`` evaluates the tree.
"""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

from looprig.choices import suggest
from looprig.errors import InputError

MAX_LENGTH = 10_000
MAX_DEPTH = 50
# Every term costs the tick about the same, so this bounds the cost.
MAX_TERMS = 1000

_MANY = MAX_TERMS
# The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("abs", "sign", "floor", "sqrt", "exp", "log", "log10"), (1, 1)),
    **dict.fromkeys(("sin", "cos", "tan", "good", "rate", "integral"), (1, 1)),
    **dict.fromkeys(("min", "max", "mean", "median", "first_good"), (1, _MANY)),
    **dict.fromkeys(("atan2", "unwrap", "held"), (2, 2)),
    **dict.fromkeys(("round", "previous"), (1, 2)),
    **dict.fromkeys(("clip", "interp"), (3, 3)),
}
CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each operator binds. ``not`` is 4, and a sign 8.
_BINDING = {
    "if": 1,
    "or": 2,
    "and": 3,
    **dict.fromkeys(_COMPARISONS, 5),
    "+": 6,
    "-": 6,
    "*": 7,
    "/": 7,
    "%": 7,
    "^": 9,
}
_WORDS = ("if", "else", "and", "or", "not")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])
    | (?P<name>(?:`[^`]+`|\w+)(?:\.\w+)*)
    | (?P<sign>\*\*|[<>=!]=|[-+*/%^<>(),\[\]])
    | (?P<other>&&|\|\||\S)""",
    re.VERBOSE,
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,(?=[0-9])")
# What a word processor or a keyboard makes of an operator.
_TYPESET = str.maketrans("−–×·÷", "--**/")
_MEANT = {
    "=": "compare with ==",
    "&&": "write and",
    "&": "write and",
    "||": "write or",
    "|": "write or",
    "!": "write not",
    ";": "write a comma between arguments",
    "°": "write numbers without their units",
    "?": "write a if condition else b",
    "≤": "write <=",
    "≥": "write >=",
    "`": "a name in backticks needs a second one",
}


@dataclass(frozen=True)
class Term:
    """``kind`` is "number", "name", "list", "neg", "if", or an operator or function as written."""

    kind: str
    operands: tuple["Term", ...] = ()
    number: float = 0.0
    name: str = ""
    # Where it begins in the text.
    place: int = 0
    # How many terms it has, itself included, and how deeply they are nested.
    size: int = 1
    depth: int = 1


@dataclass(frozen=True)
class Formula:
    text: str
    root: Term

    def names(self, delayed: bool = True) -> list[str]:
        """The signals that it reads. Without ``delayed``, not those inside ``previous``."""
        terms = _named_terms(self.root, delayed)
        return list(dict.fromkeys(term.name for term in terms if term.kind == "name"))

    def require_names(self, known: Collection[str]) -> None:
        for term in _named_terms(self.root, True):
            if term.kind == "name" and term.name not in known:
                raise _error(self.text, term.place, _unknown(term.name, self.text, known))
            if term.kind == "number" and term.name in known:
                remedy = f"write `{term.name}` in backticks for the signal, or else the number"
                raise _error(self.text, term.place, f"{term.name} is also a constant; {remedy}")


def parse_formula(text: object) -> Formula:
    """Raises ``InputError``, with the place and a suggested fix."""
    if not isinstance(text, str):
        raise InputError('expected a formula in quotes, as in "outlet - inlet"')
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH} characters; split it into several")
    return Formula(text, _Parser(text).whole())


def _named_terms(term: Term, delayed: bool) -> Iterator[Term]:
    """The signals and the constants."""
    if term.name:
        yield term
    for operand in term.operands[0 if delayed or term.kind != "previous" else 1 :]:
        yield from _named_terms(operand, delayed)


def _unknown(name: str, text: str, known: Collection[str]) -> str:
    for whole in known:
        if whole != name and name in re.split("[ -]", whole) and whole in text:
            return f"there is no signal {name!r}; write `{whole}` in backticks"
    if name in FUNCTIONS:
        return f"{name} is a function; write {name}(...)"
    return f"there is no signal {name!r}; {suggest(name, known)}"


def _error(text: str, place: int, problem: str) -> InputError:
    start = max(0, place - 30)
    before, after = (" ".join(part.split("\n")) for part in (text[start:place], text[place:][:30]))
    excerpt = f"{'…' * bool(start)}{before}▶{after}{'…' * (len(text) > place + 30)}"
    return InputError(f'at character {place + 1} of "{excerpt}": {problem}')


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        # Each token's kind, its text and its place. An operator's kind is its text.
        self._tokens: list[tuple[str, str, int]] = []
        for match in _TOKEN.finditer(text.translate(_TYPESET)):
            kind, word = str(match.lastgroup), match[0]
            if kind == "other":
                remedy = f"; {_MEANT[word]}" if word in _MEANT else ""
                raise _error(text, match.start(), f"{word!r} has no meaning in a formula{remedy}")
            if kind == "sign" or word in _WORDS:
                kind = "^" if word == "**" else word
            self._tokens.append((kind, word, match.start()))
        self._tokens.append(("end", "", len(text)))
        self._position = 0
        self._nesting = 0

    def whole(self) -> Term:
        term = self._expression(0)
        if self._next == ",":
            raise self._fail("a comma belongs between arguments; write decimals with a point")
        self._expect("end", "an operator")
        return term

    @property
    def _next(self) -> str:
        return self._tokens[self._position][0]

    def _take(self) -> tuple[str, str, int]:
        self._position += 1
        return self._tokens[self._position - 1]

    def _fail(self, problem: str, place: int | None = None) -> InputError:
        at = self._tokens[self._position][2] if place is None else place
        return _error(self._text, at, problem)

    def _expect(self, kind: str, wanted: str) -> None:
        if self._next != kind:
            found = self._tokens[self._position][1]
            remedy = ""
            if found not in _WORDS and found.lower() in _WORDS:
                remedy = f"; write {found.lower()}"
            shown = repr(found) if found else "the end"
            raise self._fail(f"expected {wanted}, not {shown}{remedy}")
        self._take()

    def _term(self, kind: str, operands: list[Term], place: int) -> Term:
        size, depth = 1 + sum(o.size for o in operands), 1 + max(o.depth for o in operands)
        if size > MAX_TERMS or depth > MAX_DEPTH:
            limits = f"{MAX_TERMS} terms, nested {MAX_DEPTH} deep"
            raise self._fail(f"a formula may have {limits}; split it into several", place)
        return Term(kind, tuple(operands), place=place, size=size, depth=depth)

    def _expression(self, floor: int) -> Term:
        """An operand, and all the operators after it that bind more tightly than ``floor``."""
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise self._fail(f"a formula may be nested {MAX_DEPTH} deep; split it into several")
        left = self._operand()
        while (binding := _BINDING.get(self._next, 0)) > floor:
            if self._next in _COMPARISONS:
                left = self._comparison(left)
                continue
            kind, _, place = self._take()
            if kind == "if":
                condition = self._expression(binding)
                self._expect("else", "else")
                left = self._term("if", [condition, left, self._expression(0)], place)
            else:
                # Powers group from the right.
                right = self._expression(binding - 1 if kind == "^" else binding)
                left = self._term(kind, [left, right], place)
        self._nesting -= 1
        return left

    def _comparison(self, left: Term) -> Term:
        """``a < b < c`` means ``a < b and b < c``."""
        result = None
        while self._next in _COMPARISONS:
            kind, _, place = self._take()
            right = self._expression(_BINDING[kind])
            pair = self._term(kind, [left, right], place)
            result = pair if result is None else self._term("and", [result, pair], place)
            left = right
        assert result is not None
        return result

    def _operand(self) -> Term:
        if self._next not in ("number", "name", "(", "-", "+", "not"):
            self._expect("number", "a number, a name or (")
        kind, word, place = self._take()
        if kind == "number":
            if not math.isfinite(float(word)):
                raise self._fail(f"{word[:20]} is too large", place)
            return Term("number", number=float(word), place=place)
        if kind == "(":
            inside = self._expression(0)
            self._expect(")", ")")
            return inside
        if kind == "not":
            return self._term("not", [self._expression(4)], place)
        if kind != "name":
            operand = self._expression(8)
            if kind == "-" and operand.kind == "number":
                return Term("number", number=-operand.number, name=operand.name, place=place)
            return self._term("neg", [operand], place) if kind == "-" else operand
        if self._next == "(":
            return self._call(word, place)
        if word in CONSTANTS:
            return Term("number", number=CONSTANTS[word], name=word, place=place)
        return Term("name", name=word.replace("`", ""), place=place)

    def _call(self, function: str, place: int) -> Term:
        if function not in FUNCTIONS:
            remedy = "write log" if function == "ln" else suggest(function, FUNCTIONS)
            raise self._fail(f"there is no function {function!r}; {remedy}", place)
        self._take()
        arguments, commas = self._items(")", lists=function == "interp")
        fewest, most = FUNCTIONS[function]
        # With one argument fewer, would it still make sense? Nobody asks for the mean of one.
        if len(arguments) > (2 if most == _MANY else fewest):
            self._refuse_decimal_comma(commas)
        if not fewest <= len(arguments) <= most:
            wanted = f"{fewest} or {'more' if most == _MANY else most}" if most > fewest else most
            plural = "s" * (most > 1)
            raise self._fail(f"{function} takes {wanted} argument{plural}", place)
        if function == "interp":
            self._check_curve(*arguments)
        return self._term(function, arguments, place)

    def _items(self, closing: str, lists: bool = False) -> tuple[list[Term], list[int]]:
        """Also the places of the commas between them."""
        items, commas = list[Term](), list[int]()
        while self._next != closing:
            items.append(
                self._list() if lists and items and self._next == "[" else self._expression(0)
            )
            if self._next != closing:
                commas.append(self._tokens[self._position][2])
                self._expect(",", f"a comma or {closing}")
        self._take()
        return items, commas

    def _list(self) -> Term:
        place = self._take()[2]
        points, commas = self._items("]")
        if not points:
            raise self._fail("the list is empty", place)
        # [0,5,10] is plain, but [0, 5,10] may have two numbers or three.
        if any(self._text[comma + 1].isspace() for comma in commas):
            self._refuse_decimal_comma(commas)
        return self._term("list", points, place)

    def _refuse_decimal_comma(self, commas: list[int]) -> None:
        """As in ``max(x - 1,5, 0)``, which would never fall below 5."""
        for match in _DECIMAL_COMMA.finditer(self._text):
            if (place := match.end() - 1) in commas:
                remedy = "write decimals with a point, or a space after a comma between arguments"
                raise self._fail(f"this looks like a decimal comma; {remedy}", place)

    def _check_curve(self, x: Term, xs: Term, ys: Term) -> None:
        if xs.kind != "list" or ys.kind != "list" or len(xs.operands) != len(ys.operands):
            example = "interp(x, [20, 300], [8, 2])"
            raise self._fail(f"interp takes two lists of one length, as in {example}", xs.place)
        for point in xs.operands:
            if point.kind != "number":
                raise self._fail("the first list of interp takes plain numbers", point.place)
        for lower, upper in pairwise(xs.operands):
            if upper.number <= lower.number:
                raise self._fail("the first list of interp must rise", upper.place)
