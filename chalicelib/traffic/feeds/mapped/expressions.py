"""JMESPath for mappings: a few added functions, and a limit on the work that expressions may do."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import jmespath
from jmespath import exceptions, functions, visitor

from chalicelib.errors import Invalid, TooLarge
from chalicelib.traffic.feeds.mapping import term

MAX_EXPRESSION_CHARS = 2_000

_SPARE_STEPS = 500_000
_STEPS_PER_VALUE = 50  # of a record; the shipped mappings use up to about 10
_CHARS_PER_STEP = 8
_MOST_HOLES = 10
_NUMBER_HOLE = r"(?>(-?\d(?:[\d.,:/-]{0,30}\d)?))"
_LONGEST_TEXT_HOLE = 500
# The results of these may be larger than the steps that made them.
_BUILDERS = {"function_expression", "multi_select_list", "multi_select_dict", "literal", "flatten", "slice"}

type _Node = dict[str, Any]


class Expression:
    """A checked JMESPath expression. `field` names it in errors."""

    def __init__(self, text: object, field: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise Invalid(field, "must be a JMESPath expression, such as properties.name")
        if len(text) > MAX_EXPRESSION_CHARS:
            raise Invalid(field, f"has {len(text):,} characters; the limit is {MAX_EXPRESSION_CHARS:,}")
        self.text, self.field = text.strip(), field
        try:
            self.tree: _Node = dict(jmespath.compile(self.text).parsed)
            for node in _nodes(self.tree):
                if node["type"] == "function_expression":
                    _check_call(node["value"], len(node["children"]), field)
        except (RecursionError, ValueError) as error:
            at = getattr(error, "lex_position", getattr(error, "lexer_position", None))
            where = "" if at is None else f", at character {min(at + 1, len(self.text))}"
            raise Invalid(
                field,
                f"{self.text[:100]!r} is not a JMESPath expression{where}; put fixed text in single quotes, "
                "and a name with spaces, hyphens or accents in double quotes",
            ) from None

    @cached_property
    def names(self) -> list[str] | None:
        """The members that a plain path such as `data.items` goes through. None for any other expression."""
        tree = self.tree
        while tree["type"] == "projection" and tree["children"][1]["type"] == "identity":  # a final [*] or []
            inner = tree["children"][0]
            tree = inner["children"][0] if inner["type"] == "flatten" else inner
        nodes = list(_nodes(tree))
        if any(node["type"] not in ("field", "subexpression", "current", "identity") for node in nodes):
            return None
        return [node["value"] for node in nodes if node["type"] == "field"]


class Evaluator(visitor.TreeInterpreter):
    """Evaluates the expressions for one file, with work in proportion to its size."""

    def __init__(self) -> None:
        super().__init__(visitor.Options(custom_functions=_Functions(self)))
        self.record: Any = None
        self._steps = _SPARE_STEPS

    def begin(self, record: object) -> None:
        """Moves on to another record, which brings its share of steps."""
        self.record = record
        self._steps = min(self._steps, _SPARE_STEPS) + _STEPS_PER_VALUE * sum(_sizes(record))

    def evaluate(self, expression: Expression) -> Any:
        """Raises Invalid if the record does not suit the expression, and TooLarge if the steps run out."""
        try:
            return self.visit(expression.tree, self.record)
        except exceptions.JMESPathTypeError as error:
            wanted = " or ".join(error.expected_types)
            reason = f"{error.function_name}() takes {wanted}, not {error.actual_type}"
        except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
            reason = f"cannot be evaluated for this record: {str(error)[:100]}"
        except _OutOfSteps:
            raise TooLarge(f"{expression.field}: takes more work than the limit; simplify it") from None
        raise Invalid(expression.field, reason)

    def result(self, expression: Expression) -> Any:
        """As `evaluate`, for a value that will be read in full."""
        value = self.evaluate(expression)
        try:
            self.spend_on(value)
        except _OutOfSteps:
            raise TooLarge(f"{expression.field}: gives more data than the limit") from None
        return value

    def spend(self, steps: int) -> None:
        """Takes steps from the budget of work."""
        self._steps -= steps
        if self._steps < 0:
            raise _OutOfSteps

    def spend_on(self, value: object) -> None:
        for steps in _sizes(value):
            self.spend(steps)

    def visit(self, node: Any, *args: Any, **kwargs: Any) -> Any:
        self.spend(1)
        value = getattr(self, f"visit_{node['type']}")(node, *args)
        if node["type"] in _BUILDERS:
            self.spend_on(value)
        return value

    def visit_field(self, node: Any, value: Any) -> Any:
        """A name that is not there as written is looked for in any case."""
        if not isinstance(value, dict):
            return None
        if (name := node["value"]) in value:
            return value[name]
        self.spend(len(value) // _CHARS_PER_STEP)
        return next((member for key, member in value.items() if is_same_name(key, name)), None)


def composed(value: Any) -> Any:
    """The value with its text in Unicode's composed form, so that an accent matches however it was stored."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    if isinstance(value, dict):
        return {composed(name): composed(member) for name, member in value.items()}
    return list(map(composed, value)) if isinstance(value, list) else value


def is_same_name(one: str, other: str) -> bool:
    return bool(composed(one).strip().casefold() == composed(other).strip().casefold())


def as_text(value: object) -> str:
    """A single value as text, with 7.0 as "7" and true as "true". Empty for null, a list or an object."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip() if isinstance(value, str | int | float) else ""


class _OutOfSteps(Exception):
    pass


class _Functions(functions.Functions):
    """JMESPath's functions and ours. Feeds leave members out freely, so a function of null is null."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def call_function(self, function_name: str, resolved_args: Any) -> Any:
        if function_name != "not_null":
            self._evaluator.spend_on(resolved_args)
        try:
            return super().call_function(function_name, resolved_args)
        except exceptions.JMESPathTypeError:
            if any(argument is None for argument in resolved_args):
                return None
            raise

    @functions.signature({"types": ["string"]}, {"types": ["array"]})
    def _func_join(self, separator: str, array: list[Any]) -> str:
        self._evaluator.spend(len(separator) * len(array) // _CHARS_PER_STEP)
        return separator.join(filter(None, map(as_text, array)))

    @functions.signature({"types": ["string"]}, {"types": ["string"]})
    def _func_split(self, text: str, separator: str) -> list[str]:
        return [piece.strip() for piece in text.split(separator)]

    @functions.signature({"types": ["string", "number", "boolean"]})
    def _func_plain(self, value: object) -> str:
        return term(as_text(value))

    @functions.signature({"types": ["expref"]})
    def _func_outer(self, reference: Any) -> Any:
        return reference.visit(reference.expression, self._evaluator.record)

    @functions.signature({"types": ["string", "array"]}, {"types": ["string"]})
    def _func_extract(self, texts: str | list[Any], template: str) -> list[list[str]]:
        pattern, found = _pattern(template), []
        for text in map(as_text, texts if isinstance(texts, list) else [texts]):
            self._evaluator.spend(1 + len(text) * template.count("{*}") // _CHARS_PER_STEP)
            found += [[group.strip() for group in match.groups()] for match in pattern.finditer(text)]
        return found


@lru_cache(maxsize=256)
def _pattern(template: str) -> re.Pattern[str]:
    """The regex for a template. Every hole is a bounded atomic group, so matching takes linear time."""
    first, *rest = re.split(r"(\{\*?\})", template.removeprefix("^"))
    if len(rest) > 2 * _MOST_HOLES or len(template) > 200 or (not first and rest[:1] != ["{}"]):
        raise ValueError(f"a template starts with text or {{}}, and has up to {_MOST_HOLES} holes")
    pattern = ("^" if template.startswith("^") else "") + re.escape(first)
    for hole, literal in zip(rest[::2], map(re.escape, rest[1::2]), strict=True):
        text_hole = f"(?>(.{{0,{_LONGEST_TEXT_HOLE}}}?){literal or '$'})"
        pattern += _NUMBER_HOLE + literal if hole == "{}" else text_hole
    return re.compile(pattern, re.IGNORECASE | re.MULTILINE)


def _sizes(value: object) -> Iterator[int]:
    """The size of a value in steps, a container at a time."""
    pending = [value]
    while pending:
        each = pending.pop()
        if isinstance(each, dict):
            pending += each.values()
            yield 1 + sum(map(len, each)) // _CHARS_PER_STEP
        elif isinstance(each, list):
            pending += each
            yield 1
        else:
            yield 1 + len(each) // _CHARS_PER_STEP if isinstance(each, str) else 1


def _nodes(node: _Node) -> Iterator[_Node]:
    yield node
    for child in node["children"]:
        if isinstance(child, dict):  # those of a slice are numbers
            yield from _nodes(child)


def _check_call(name: str, count: int, field: str) -> None:
    table: dict[str, Any] = _Functions.FUNCTION_TABLE
    if name not in table:
        raise Invalid(field, f"{name[:60]}() is not one of the functions: {', '.join(sorted(table))}")
    signature = table[name]["signature"]
    if count < len(signature) or (count > len(signature) and not signature[-1].get("variadic")):
        raise Invalid(field, f"{name}() takes {len(signature)} arguments, not {count}")
