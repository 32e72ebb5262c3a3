"""Reads the values of options. They are parsed, so the only code that runs is a component's."""

import ast
import math
import operator
from collections.abc import Mapping
from typing import Any

from netsim.base.errors import SettingError, unknown
from netsim.metrics.builtin import BY_NAME
from netsim.model.component import Component

_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}


def parse_assignment(text: str, names: Mapping[str, Any]) -> tuple[str, Any]:
    """Read NAME=VALUE. A value is a literal, a bare word, a fraction, a range, a component such as
    `Random(alpha=1/50)`, or several of these with commas between them."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise SettingError(f"Cannot read {text!r}; write NAME=VALUE, as in nodes=20.")
    try:
        return name, _evaluate(ast.parse(value, mode="eval").body, names)
    except SettingError:
        raise
    except (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise SettingError(
            f"Cannot read {text!r}: {reason}. Give a number, a word, a list, or a component such "
            "as Hybrid(on_change=1, on_hold=0.01)."
        ) from None


def parse_window(text: str) -> range:
    """Read START:STOP."""
    try:
        start, stop = map(int, text.split(":"))
    except ValueError:
        raise SettingError(f"--window is {text!r}; write START:STOP, as in 1000:2000.") from None
    return range(start, stop)


def _evaluate(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(word):
            return names.get(word, word) if word not in BY_NAME else word
        case ast.Tuple(items) | ast.List(items):
            return tuple(_evaluate(item, names) for item in items)
        case ast.UnaryOp(ast.USub(), operand):
            return -_number(operand, names)
        case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
            return _ARITHMETIC[type(sign)](_number(left, names), _number(right, names))
        case ast.Call(ast.Name(word), arguments, keywords):
            classes: dict[str, Any] = {
                name: value
                for name, value in names.items()
                if isinstance(value, type) and issubclass(value, Component)
            } | {"range": range}
            if word not in classes:
                raise unknown("class", word, classes)
            named = {str(keyword.arg): _evaluate(keyword.value, names) for keyword in keywords}
            return classes[word](*(_evaluate(item, names) for item in arguments), **named)
    raise ValueError(f"{ast.unparse(node)} is not allowed")


def _number(node: ast.expr, names: Mapping[str, Any]) -> Any:
    if not isinstance(value := _evaluate(node, names), int | float):
        raise ValueError(f"{ast.unparse(node)} is no number")
    return value
