"""The few operations that the library and the engine cannot write in Python.

They exist only in compiled code. Each is a function of the translator and of its arguments' values.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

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
    Shape,
    Value,
    known,
    pack,
    struct,
    varying,
)
from netsim.compiler.storage import CROWDED
from netsim.compiler.ufuncs import float_loop

if TYPE_CHECKING:
    from netsim.compiler.translator import Translator


class Primitive:
    """Marks a function that the compiler carries out itself."""

    def __init__(self, translate: Callable[..., Value]) -> None:
        self.translate = translate

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"{self.translate.__name__} can be called only by compiled code.")


def while_compiling(function: Callable[..., Any]) -> Primitive:
    """Make a function of constants run in Python, once."""

    def translate(translator: "Translator", *values: Value) -> Value:
        def run(*each: Value) -> Value:
            if not all(isinstance(value.kind, Known) for value in each):
                raise GiveUp("gives NumPy a type that is not fixed")
            key = Known(function), *(value.kind for value in each)
            given = [value.kind.value for value in each]
            return known(translator.inference.result(key, lambda: function(*given)))

        return translator.split(run, *values)

    return Primitive(translate)


def _integer(translator: "Translator", value: Value) -> str:
    as_int = translator.apply(int, value)
    return translator.arithmetic.word(as_int, INT)


def _float(translator: "Translator", value: Value) -> str:
    return translator.arithmetic.word(translator.apply(float, value), FLOAT)


@Primitive
def give_up(_: "Translator", reason: Value) -> Value:
    """Stop, for a reason that continues a sentence about the plug-in."""
    raise GiveUp(reason.kind.value)


@Primitive
def fail(_: "Translator", reason: Value) -> Value:
    """The same where Python raises an error."""
    raise Fail(reason.kind.value)


@Primitive
def expect(translator: "Translator", condition: Value, reason: Value) -> Value:
    """Note a fault unless the condition holds, and go on for now."""
    if translator.is_checked:
        holds = translator.arithmetic.truth(translator.apply(bool, condition))
        translator.emitter.expect(holds, reason.kind.value)
    return known(None)


@Primitive
def set_faults_aside(translator: "Translator") -> Value:
    """Put this before a loop and at the end of its body, so that it vectorises with its checks."""
    translator.emitter.set_faults_aside()
    return known(None)


@Primitive
def stop_at_faults(translator: "Translator") -> Value:
    """Stop if a fault has been noted."""
    translator.emitter.stop_at_faults()
    return known(None)


@Primitive
def is_checked(translator: "Translator") -> Value:
    """Whether the caller is a user's code."""
    return known(translator.is_checked)


@Primitive
def is_known(_: "Translator", value: Value) -> Value:
    """Whether the value is known when compiling."""
    return known(not value.words)


@Primitive
def variable(translator: "Translator", value: Value) -> Value:
    """A number that a loop will change. It saves the compiler a pass."""
    return translator.emitter.convert(value, varying(value.kind))


@Primitive
def opaque(translator: "Translator", word: Value) -> Value:
    """The same integer, but LLVM cannot tell."""
    return Value(word.kind, (translator.emitter.opaque(word.words[0]),))


@Primitive
def one_kind(translator: "Translator", function: Value, *values: Value) -> Value:
    """Call the function with each of the values narrowed to one kind."""
    return translator.split(lambda *each: translator.call(function, each, {}), *values)


@Primitive
def view(_: "Translator", cls: Value, **fields: Value) -> Value:
    """An object with these attributes, which never change. It takes no room in the heap."""
    return struct(cls.kind.value, fields)


@Primitive
def allocate(translator: "Translator", cls: Value, count: Value, label: Value) -> Value:
    """Columns for so many objects of a class. Those with another label are kept apart."""
    table = translator.inference.table(
        (translator.site(), label.kind), cls.kind.value, Shape.COLUMNS
    )
    return translator.storage.allocate(table, _integer(translator, count))


@Primitive
def copied(translator: "Translator", rows: Value, count: Value, room: Value) -> Value:
    """New columns with so much room, and a copy of the first rows of the old."""
    new = translator.storage.allocate(rows.kind.table, _integer(translator, room))
    translator.storage.copy(new, rows, _integer(translator, count))
    return new


@Primitive
def row(translator: "Translator", rows: Value, at: Value) -> Value:
    """The object in a later row of the same columns."""
    offset = _integer(translator, at)
    return translator.split(lambda each: translator.storage.row(each, offset), rows)


@Primitive
def rewrite(translator: "Translator", memory: Value) -> Value:
    """Put this before and after a call that may change a node's memory. LLVM then keeps its fields
    in registers and stores them once, whichever way the branches go, so the loop vectorises."""
    if isinstance(memory.kind, Rows):
        translator.storage.rewrite(memory)
    return known(None)


@Primitive
def release(translator: "Translator") -> Value:
    """Drop the objects made since the last release, unless an older one holds them."""
    translator.storage.release()
    return known(None)


@Primitive
def heap_is_crowded(translator: "Translator") -> Value:
    """Whether it is time to return, so that the garbage can be collected."""
    top, most = translator.storage.top(), translator.storage.control(CROWDED)
    return Value(BOOL, (translator.emitter.let(f"icmp sgt i64 {top}, {most}"),))


@Primitive
def c_function(translator: "Translator", name: Value, *arguments: Value) -> Value:
    """A function of floats from LLVM or the C library, which Python's `math` uses too."""
    function, words = name.kind.value, [_float(translator, x) for x in arguments]
    if translator.is_checked and not function.startswith("llvm."):
        return Value(FLOAT, (translator.memos.of_c(function, words),))
    typed = [f"double {word}" for word in words]
    return Value(FLOAT, (translator.emitter.call("double", function, *typed),))


@Primitive
def power_of_two(translator: "Translator", exponent: Value) -> Value:
    """The float with an exponent below 1024. Under −1022 it has one bit in its mantissa."""
    let, word = translator.emitter.let, _integer(translator, exponent)
    normal = let(f"shl i64 {let(f'add i64 {word}, 1023')}, 52")
    below = let(f"sub i64 -1023, {word}")
    shift = translator.emitter.call("i64", "llvm.umin.i64", f"i64 {below}", "i64 63")
    tiny, is_normal = let(f"lshr i64 {2**51}, {shift}"), let(f"icmp sgt i64 {word}, -1023")
    bits = let(f"select i1 {is_normal}, i64 {normal}, i64 {tiny}")
    return translator.apply(float_of_bits, Value(INT, (bits,)))


@Primitive
def float_of_bits(translator: "Translator", word: Value) -> Value:
    """The float that has an integer's bits."""
    bits = _integer(translator, word)
    return Value(FLOAT, (translator.emitter.let(f"bitcast i64 {bits} to double"),))


@Primitive
def numpy_loop(translator: "Translator", ufunc: Value, *arguments: Value) -> Value:
    """A function of floats, by NumPy's own code."""
    if not (addresses := float_loop(ufunc.kind.value)):
        raise GiveUp(f"calls {ufunc.kind.value.__name__}")
    words = [_float(translator, x) for x in arguments]
    return Value(FLOAT, (translator.memos.of_numpy(*addresses, words),))


@Primitive
def from_numpy(translator: "Translator", value: Value) -> Value:
    """A number as an array gives it."""

    def marked(number: Value) -> Value:
        kind, words = translator.emitter.convert(number, varying(number.kind))
        return number if kind == WORD else Value(Number(kind.type, from_numpy=True), words)

    return translator.split(marked, value)


@Primitive
def lowest_bit(translator: "Translator", bits: Value) -> Value:
    """The place of the lowest bit that is set, and 64 if none is."""
    arguments = f"i64 {_integer(translator, bits)}", "i1 false"
    return Value(INT, (translator.emitter.call("i64", "llvm.cttz.i64", *arguments),))


@Primitive
def joined(translator: "Translator", first: Value, second: Value) -> Value:
    """Two short tuples as one."""
    return translator.split(lambda a, b: pack(*a.parts, *b.parts), first, second)


@Primitive
def replaced(_: "Translator", named_tuple: Value, /, **changes: Value) -> Value:
    """A named tuple with other values in some fields."""
    if changes.keys() - named_tuple.fields.keys():
        raise Fail("replaces a field that is not there")
    return struct(named_tuple.kind.cls, named_tuple.fields | changes)
