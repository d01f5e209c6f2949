"""The text of a query as a tree. Nothing in it is ever run as Python.

From the loosest to the tightest: or; and; not; comparisons and `in`; + and -; * and /; a sign.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

MAX_CHARACTERS, MAX_DEPTH = 10_000, 30

KEYWORDS = frozenset({"and", "or", "not", "in", "true", "false"})
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS = ("area", "rel")

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*)
    | (?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")
    | (?P<quoted>`(?:[^`]|``)*`)
    | (?P<symbol>[<>=!]=|[-+*/()<>:,\[\]])""",
    re.VERBOSE,
)
_ADVICE = {"=": "write == to compare", "&": "write and", "|": "write or", "!": "write not", "~": "write not"}
_ADVICE |= dict.fromkeys("'\"`", "this quote is never closed") | {"%": "write 5% as 0.05"}


class QueryError(ValueError):
    """`position` counts the characters before the mistake."""

    def __init__(self, problem: str, query: str, position: int) -> None:
        super().__init__(problem, query, position)
        self.problem, self.query, self.position = problem, query, position

    @property
    def headline(self) -> str:
        return f"At character {self.position + 1} of the query: {self.problem}."

    @property
    def excerpt(self) -> list[str]:
        """The query around the mistake, and a pointer to it."""
        start = max(self.position - 50, 0)
        text = "".join(c if c.isprintable() else " " for c in self.query[start : self.position + 30])
        return [text, " " * (self.position - start) + "^"]

    def __str__(self) -> str:
        return "\n    ".join([self.headline, *self.excerpt])


class Node(NamedTuple):
    """A token, or an operation on others.

    A "chain" joins its parts by the operators in `value`, so that a long sum makes no deep tree.
    """

    kind: str  # a group of _TOKEN, "end", "call", "chain", "not", "negate" or "in"
    value: Any
    position: int
    parts: tuple[Node, ...] = ()


def quote(text: str) -> str:
    """Any text as it is written in a query."""
    return "'" + text.replace("'", "''") + "'"


def spell_name(name: str) -> str:
    """A tag or a column as it is written in a query."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in KEYWORDS
    return name if plain else "`" + name.replace("`", "``") + "`"


def all_of(queries: list[str]) -> str:
    """One query that asks for all of these."""

    def has_or(query: str) -> bool:
        return any(token[:2] == ("symbol", "or") for token in _tokens(query))

    return " and ".join(f"({query})" if len(queries) > 1 and has_or(query) else query for query in queries)


def parse(query: str) -> Node:
    if not isinstance(query, str):
        raise TypeError(f'A query is text, such as "rel(39) > 0.1", not {query!r:.60}.')
    if len(query) > MAX_CHARACTERS:
        raise QueryError(f"a query may have at most {MAX_CHARACTERS:,} characters", query, MAX_CHARACTERS)
    parser = _Parser(query)
    tree = parser.expression()
    if parser.next.kind != "end":
        raise parser.unexpected("and, or, or the end of the query")
    return tree


def _tokens(query: str) -> list[Node]:
    tokens, position, plain = [], 0, query.replace("\N{MINUS SIGN}", "-")  # as copied from the report
    while position < len(query):
        if query[position].isspace():
            position += 1
            continue
        if not (match := _TOKEN.match(plain, position)):
            character = query[position]
            raise QueryError(_ADVICE.get(character, f"{character!r} has no meaning here"), query, position)
        kind, value = str(match.lastgroup), match[0]
        if kind in ("text", "quoted"):
            value = query[position + 1 : match.end() - 1].replace(2 * value[0], value[0])
        elif kind == "name" and value.lower() in KEYWORDS:
            kind, value = "symbol", value.lower()
        tokens.append(Node(kind, float(value) if kind == "number" else value, position))
        position = match.end()
    return [*tokens, Node("end", None, len(query))]


class _Parser:
    def __init__(self, query: str) -> None:
        self.query, self.tokens, self.depth = query, _tokens(query)[::-1], 0

    @property
    def next(self) -> Node:
        return self.tokens[-1]

    def take(self, *symbols: str) -> Node | None:
        return self.tokens.pop() if self.next.kind == "symbol" and self.next.value in symbols else None

    def require(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected(symbol)

    def unexpected(self, wanted: str) -> QueryError:
        problem = f"it ends where {wanted} should follow" if self.next.kind == "end" else f"expected {wanted}"
        return QueryError(problem, self.query, self.next.position)

    def nested(self, rule: Callable[[], Node]) -> Node:
        if self.depth == MAX_DEPTH:
            raise QueryError(f"it is nested more than {MAX_DEPTH} deep", self.query, self.next.position)
        self.depth += 1
        node = rule()
        self.depth -= 1
        return node

    def chain(self, operand: Callable[[], Node], *symbols: str) -> Node:
        parts, operators = [operand()], []
        while operator := self.take(*symbols):
            operators.append(operator)
            parts.append(operand())
        return Node("chain", operators, parts[0].position, tuple(parts)) if operators else parts[0]

    def expression(self) -> Node:
        return self.chain(lambda: self.chain(self.negation, "and"), "or")

    def negation(self) -> Node:
        if token := self.take("not"):
            return Node("not", None, token.position, (self.nested(self.negation),))
        left = self.chain(self.sum, *COMPARISONS)
        if not (token := self.take("in", "not")):
            return left
        if token.value == "not":
            self.require("in")
        if not (bracket := self.take("(", "[")):
            raise self.unexpected("a list in brackets")
        items = [self.signed()]
        while self.take(","):
            items.append(self.signed())
        self.require(")" if bracket.value == "(" else "]")
        test = Node("in", None, left.position, (left, *items))
        return test if token.value == "in" else Node("not", None, left.position, (test,))

    def sum(self) -> Node:
        return self.chain(lambda: self.chain(self.signed, "*", "/"), "+", "-")

    def signed(self) -> Node:
        if token := self.take("-", "+"):
            operand = self.nested(self.signed)
            return Node("negate", None, token.position, (operand,)) if token.value == "-" else operand
        if token := self.take("true", "false"):
            return token
        if self.take("("):
            inner = self.nested(self.expression)
            self.require(")")
            return inner
        if self.next.kind in ("symbol", "end"):
            raise self.unexpected("a number, a name or rel(...)")
        token = self.tokens.pop()
        return self.call(token) if token.kind == "name" and self.take("(") else token

    def call(self, name: Node) -> Node:
        if name.value not in FUNCTIONS:
            problem = f"there is no function {name.value!r}, only {' and '.join(FUNCTIONS)}"
            raise QueryError(problem, self.query, name.position)
        ends = [self.tokens.pop() if self.next.kind == "text" else self.mz()]
        if ends[0].kind == "number" and self.take(":"):
            ends.append(self.mz())
        self.require(")")
        return Node("call", name.value, name.position, tuple(ends))

    def mz(self) -> Node:
        position, sign = self.next.position, self.take("-", "+")
        if self.next.kind != "number":
            raise self.unexpected("an m/z such as 39 or -62")
        value = self.tokens.pop().value
        return Node("number", -value if sign and sign.value == "-" else value, position)
