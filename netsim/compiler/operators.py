"""Operators, and the built-in functions that depend on what kind of value they are given."""

import operator
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.compiler.arithmetic import ARITHMETIC, OUTGROWS, as_number, kind_of_number
from netsim.compiler.attributes import Super, class_of, describe, member_of
from netsim.compiler.constants import as_python, fold, in_heap
from netsim.compiler.kinds import (
    BOOL,
    FLOAT,
    INT,
    WORD,
    Fail,
    GiveUp,
    Known,
    Number,
    Rows,
    Struct,
    Value,
    known,
    pack,
    struct,
)
from netsim.compiler.library import numbers, sequences
from netsim.compiler.primitives import from_numpy

if TYPE_CHECKING:
    from netsim.compiler.translator import Translator

_MIRRORED = {"eq": "eq", "ne": "ne", "lt": "gt", "gt": "lt", "le": "ge", "ge": "le"}
_NUMPY_TYPES = {bool: np.bool_, int: np.int64, float: np.float64}
_NOT_IMPLEMENTED = known(NotImplemented)


def _method(value: Value, name: str) -> Any:
    """A special method that is written in Python, or None."""
    member = member_of(class_of(value), f"__{name}__")
    return member if isinstance(member, FunctionType) else None


def _binary(name: str, in_place: bool, translator: "Translator", a: Value, b: Value) -> Value:
    function = getattr(operator, f"__{name}__")
    if not in_place and (folded := fold(translator, function, (a, b), {})) is not None:
        return folded
    x, y = as_number(a), as_number(b)
    if x and y:
        is_real = float in (kind_of_number(x).type, kind_of_number(y).type)
        if name == "pow" or (is_real and name in ("floordiv", "mod")):
            result = translator.apply(numbers.OPERATORS[name], x, y)
            is_numpys = kind_of_number(x).from_numpy or kind_of_number(y).from_numpy
            return translator.apply(from_numpy, result) if is_numpys else result
        return translator.arithmetic.binary(function, x, y)
    a, b = in_heap(translator, a), in_heap(translator, b)
    tries = [(a, f"i{name}", b)] * in_place + [
        (a, name, b),
        (b, _MIRRORED.get(name, f"r{name}"), a),
    ]

    def after(result: Value, left: list[tuple[Value, str, Value]]) -> Value:
        if result != _NOT_IMPLEMENTED:
            return result
        for at, (owner, method_name, other) in enumerate(left):
            if method := _method(owner, method_name):
                result = translator.apply(method, owner, other)
                return translator.split(partial(after, left=left[at + 1 :]), result)
        if name == "eq":
            return _is(translator, a, b)
        if name == "ne":
            return translator.apply(operator.not_, translator.apply(operator.eq, a, b))
        has_none = known(None) in (a, b)
        raise (Fail if has_none else GiveUp)(
            f"uses the operator {name} on {describe(a)} and {describe(b)}"
        )

    return after(_NOT_IMPLEMENTED, tries)


def _unary(name: str, translator: "Translator", value: Value) -> Value:
    if number := as_number(value):
        return translator.arithmetic.unary(getattr(operator, name), number)
    return _special(name, translator, value)


def _special(name: str, translator: "Translator", owner: Value, *arguments: Value) -> Value:
    """Call a special method."""
    owner = in_heap(translator, owner)
    if not (method := _method(owner, name)):
        changes = name in ("setitem", "delitem")
        raise GiveUp(
            f"changes {describe(owner)} that is no part of its Memory"
            if changes
            else f"uses {describe(owner)} in a way that does not compile ({name})"
        )
    return translator.apply(method, owner, *arguments)


def _truth(translator: "Translator", value: Value | None = None) -> Value:
    if value is None or isinstance(value.kind, Known):
        return known(bool(value and value.kind.value))
    if isinstance(value.kind, Number):
        return Value(BOOL, (translator.arithmetic.truth(value),))
    if _method(value, "bool"):
        return translator.apply(bool, _special("bool", translator, value))
    return (
        translator.apply(bool, _length(translator, value)) if _method(value, "len") else known(True)
    )


def _not(translator: "Translator", value: Value) -> Value:
    return translator.apply(operator.xor, _truth(translator, value), known(True))


def _is(translator: "Translator", a: Value, b: Value) -> Value:
    if isinstance(a.kind, Known) and isinstance(b.kind, Known):
        return known(a.kind == b.kind)
    if isinstance(a.kind, Rows) and isinstance(b.kind, Rows):
        if not (a.words and b.words):  # One is the root.
            return known(a.kind == b.kind)
        return Value(BOOL, (translator.emitter.let(f"icmp eq i64 {a.words[0]}, {b.words[0]}"),))
    if all(number and kind_of_number(number) == BOOL for number in map(as_number, (a, b))):
        return translator.arithmetic.binary(operator.eq, a, b)
    if translator.frames[-1].routine.code.co_name == "__eq__":  # A dataclass's shortcut.
        return known(False)
    if python_type(translator, a) == python_type(translator, b) or all(map(as_number, (a, b))):
        raise GiveUp(f"asks whether {describe(a)} `is` another; use ==")
    return known(False)


def _length(translator: "Translator", value: Value) -> Value:
    return (
        known(len(value.kind.fields)) if value.is_a(tuple) else _special("len", translator, value)
    )


def _item(translator: "Translator", owner: Value, index: Value) -> Value:
    if (folded := fold(translator, operator.getitem, (owner, index), {})) is not None:
        return folded
    if not owner.is_a(tuple):
        return _special("getitem", translator, owner, index)
    items = owner.parts
    if index.is_a(sequences.Slice):
        if index.words:
            return translator.apply(sequences.Sequence.__getitem__, owner, index)
        return pack(*items[slice(*map(as_python, index.parts))])
    number = as_number(index)
    if not (items and number and kind_of_number(number).type in (bool, int)):
        raise Fail(f"indexes a tuple by {describe(index)}")
    if isinstance(number.kind, Known) and -len(items) <= number.kind.value < len(items):
        return items[number.kind.value]
    emitter, word = translator.emitter, translator.arithmetic.word(number, INT)
    wrapped = emitter.let(f"add i64 {word}, {len(items)}")
    at = emitter.call("i64", "llvm.umin.i64", f"i64 {word}", f"i64 {wrapped}")
    if translator.is_checked:
        emitter.expect(emitter.let(f"icmp ult i64 {at}, {len(items)}"), "has an index out of range")
    chosen = items[0]
    for place, item in list(enumerate(items))[1:]:
        chosen = emitter.choose(emitter.let(f"icmp eq i64 {at}, {place}"), item, chosen)
    return chosen


def _contains(translator: "Translator", owner: Value, wanted: Value) -> Value:
    folded = fold(translator, operator.contains, (owner, wanted), {})
    return _special("contains", translator, owner, wanted) if folded is None else folded


def _cast(kind: Number, translator: "Translator", value: Value) -> Value:
    if not (number := as_number(value)):
        raise (Fail if value == known(None) else GiveUp)(
            f"uses {describe(value)} where a number compiles"
        )
    if kind.type is int:
        if kind_of_number(number) == WORD and translator.is_checked:
            fits = translator.emitter.let(f"icmp sge i64 {number.words[0]}, 0")
            translator.emitter.expect(fits, OUTGROWS)
        return Value(kind, translator.arithmetic.truncated(number).words)
    return Value(kind, (translator.arithmetic.word(number, kind),))


def python_type(translator: "Translator", value: Value) -> Value:
    """`type(value)`. The library's classes say which of Python's they stand for."""
    kind = value.kind
    if isinstance(kind, Number):
        return known(_NUMPY_TYPES[kind.type] if kind.from_numpy else kind.type)
    is_named = isinstance(kind, Struct) and "stands_for" in kind.names
    if is_named or isinstance(vars(class_of(value)).get("stands_for"), type):
        return translator.attribute(value, "stands_for")
    return known(class_of(value))


def _is_instance(translator: "Translator", value: Value, classes: Value) -> Value:
    return translator.apply(issubclass, python_type(translator, value), classes)


def _get_attribute(translator: "Translator", owner: Value, name: Value) -> Value:
    if not isinstance(text := as_python(name), str):
        raise GiveUp("calls getattr with a name that is not fixed")
    return translator.attribute(owner, text)


def _of_each_option(handler: Callable[..., Value], most: int, least: int | None = None) -> Any:
    """The handler as one for values that may be of several kinds."""

    def handle(translator: "Translator", *values: Value) -> Value:
        if not (most if least is None else least) <= len(values) <= most:
            raise GiveUp("calls a built-in function with arguments that do not compile")
        return translator.split(partial(handler, translator), *values)

    return handle


def _of_each_owner(name: str) -> Callable[..., Value]:
    def handle(translator: "Translator", owner: Value, *arguments: Value) -> Value:
        return translator.split(lambda each: _special(name, translator, each, *arguments), owner)

    return handle


HANDLERS: dict[Any, Callable[..., Value]] = {
    **{
        getattr(operator, f"__{'i' * in_place}{name}__"): _of_each_option(
            partial(_binary, name, in_place), 2
        )
        for name in (*ARITHMETIC, *_MIRRORED)
        for in_place in ([False] if name in _MIRRORED else [False, True])
    },
    **{
        getattr(operator, n): _of_each_option(partial(_unary, n), 1)
        for n in ("neg", "pos", "invert")
    },
    **{getattr(operator, name): _of_each_owner(name) for name in ("setitem", "delitem")},
    operator.contains: _of_each_option(_contains, 2),
    operator.getitem: _of_each_option(_item, 2),
    operator.is_: _of_each_option(_is, 2),
    operator.not_: _of_each_option(_not, 1),
    bool: _of_each_option(_truth, 1, least=0),
    int: _of_each_option(partial(_cast, INT), 1),
    float: _of_each_option(partial(_cast, FLOAT), 1),
    np.int64: _of_each_option(partial(_cast, Number(int, from_numpy=True)), 1),
    np.float64: _of_each_option(partial(_cast, Number(float, from_numpy=True)), 1),
    len: _of_each_option(_length, 1),
    type: _of_each_option(python_type, 1),
    isinstance: _of_each_option(_is_instance, 2),
    getattr: _of_each_option(_get_attribute, 2),
    super: _of_each_option(
        lambda _, after, owner: struct(Super, {"after": after, "owner": owner}), 2
    ),
}
