"""The compiled loop over slots, built around the user's policies."""

import re
from collections import namedtuple
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from netsim.base.validate import ROUNDING
from netsim.engines.event_engine import Traffic, decode, send
from netsim.engines.schedule import NotCompilable
from netsim.engines.translation.arithmetic import OPTIONS
from netsim.engines.translation.groups import Group, GroupArrays
from netsim.engines.translation.rewrite import Translator
from netsim.engines.translation.values import HEARD, field_name
from netsim.model.node import FIELDS, known_fields, unavailable
from netsim.numerics.jit import NO_REFERENCE_COUNTS, Array, inlined
from netsim.numerics.streams import Streams, happens
from netsim.user_code.libraries import is_installed

Loop = Callable[..., None]

_LOOPS: dict[object, Loop] = {}
_VIEWS = {
    feedback: namedtuple(f"Node_{feedback}", map(field_name, known_fields(feedback)))
    for feedback in (None, "ack", "channel")
}
_compile = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


class Knowledge(NamedTuple):
    """What the nodes know, in a form that changes only on events. `heard` and `slot` hold one
    number each; `probability` holds the latest answers, padded to whole words of 64 nodes; `lists`
    is room for two lists of nodes."""

    last_change: Array
    last_sent: Array
    last_delivery: Array
    acked: Array
    failed: Array
    heard: Array
    slot: Array
    probability: Array
    lists: Array


def compile_loop(groups: Sequence[Group], feedback: str | None) -> Loop:
    """A function that simulates up to a given slot. It is reused while the code is the same."""
    key = feedback, *(group.key for group in groups)
    if key in _LOOPS:
        return _LOOPS[key]
    translators = [Translator(group) for group in groups]
    decide: Any = None
    for translator in reversed(translators):
        decide = _chain(_decider(translator, feedback), decide)
    notes_changes = any("since_change" in translator.attributes for translator in translators)

    @numba.njit(nogil=True, no_cfunc_wrapper=True, **NO_REFERENCE_COUNTS)
    def loop(
        arrays: tuple[GroupArrays, ...],
        known: Knowledge,
        streams: Streams,
        traffic: Traffic,
        states: Array,
        start: int,
        stop: int,
    ) -> None:
        for at in range(known.slot[0] - start, stop):
            if notes_changes:
                _note_changes(known, states[at], states[at + 1])
            decide(arrays, known, states[at], states[at + 1])
            _finish_slot(known, streams, traffic, states[at + 1], at)

    if not any(group.doubts for group in groups):
        _LOOPS[key] = loop
    return loop


def _decider(translator: Translator, feedback: str | None) -> Any:
    """A function that asks the policy of every node in the group."""
    view: Any = _VIEWS[feedback]
    count = len(view._fields)
    probability = _translate(translator, view)

    @_compile
    def decide(arrays: GroupArrays, known: Knowledge, before: Array, now: Array) -> None:
        slot, heard = known.slot[0], HEARD[known.heard[0]]
        for span in range(len(arrays.spans)):
            first, stop, offset = arrays.spans[span]
            parameters = _local_copy(arrays.parameters[span])
            for node in range(np.uint64(first), np.uint64(stop)):  # Unsigned, so never wrapped.
                state, previous = np.int64(now[node]), np.int64(before[node])
                values = (
                    state,
                    previous,
                    state != previous,
                    len(now),
                    np.int64(node),
                    slot,
                    slot - known.last_change[node],
                    slot - known.last_sent[node],
                    arrays.memory[node - np.uint64(offset)],
                    slot - known.last_delivery[node],
                    known.acked[node],
                    known.failed[node],
                    heard,
                )
                known.probability[node] = probability(parameters, view(*values[:count]))

    return decide


def _translate(translator: Translator, view: Any) -> Any:
    """Compile the user's method now, so that a failure can be put in a line."""
    group = translator.group
    name = type(group.policies[0]).__name__
    example = (0, 0, False, 0, 0, 0, 0, 0, group.arrays.memory[0], 0, 0, False, HEARD[0])
    arguments = group.arrays.parameters[0], view(*example[: len(view._fields)])
    signature = tuple(map(numba.typeof, arguments))
    try:
        method = translator.function(type(group.policies[0]).probability)
        method.compile(signature)
    except Exception as error:
        reason = error if isinstance(error, NotCompilable) else translator.reason or _reason(error)
        raise NotCompilable(f"{name} {reason}") from None
    returned = method.overloads[signature].signature.return_type
    if not isinstance(
        getattr(returned, "type", returned), numba.types.Number | numba.types.Boolean
    ):
        raise NotCompilable(f"{name} does not return a number")
    return method


def _reason(error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    if missing := re.search(rf"Unknown attribute '{field_name('')}(\w+)' of type (\w*)", text):
        if missing[2].startswith("Node_"):
            if missing[1] not in FIELDS:
                raise unavailable(missing[1]) from None
            return f"may lack a field. {str(unavailable(missing[1])).rstrip('.')}"
        return f"reads .{missing[1]}, which is no number, parameter or field"
    places = [p for p in re.findall(r'File "(.+?)", line (\d+)', text) if not is_installed(p[0])]
    where = " ({}, line {})".format(*places[0]) if places else ""
    return f"uses Python that Numba cannot compile{where}"


def _chain(first: Any, rest: Any) -> Any:
    """Call one decider for each entry of a tuple, whose types differ and so allow no loop."""
    if rest is None:
        return _compile(lambda arrays, known, before, now: first(arrays[0], known, before, now))

    @_compile
    def both(arrays: tuple[GroupArrays, ...], known: Knowledge, before: Array, now: Array) -> None:
        first(arrays[0], known, before, now)
        rest(arrays[1:], known, before, now)

    return both


@intrinsic
def _local_copy(_: Any, record: Any) -> Any:
    """A record on the stack, whose fields can stay in registers since no store can reach them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, builder.load(arguments[0]))

    return record(record), generate


@inlined
def _note_changes(known: Knowledge, before: Array, now: Array) -> None:
    slot = known.slot[0]
    for node in range(len(now)):
        known.last_change[node] = slot if before[node] != now[node] else known.last_change[node]


@inlined
def _list_willing(probability: Array, listed: Array) -> int:
    """List the nodes whose answer is not 0, with hardly a branch that could be mispredicted."""
    count = np.uint64(0)
    for first in range(0, len(probability), 64):
        answers, mask = probability[first:], 0
        for bit in range(64):
            mask |= int(answers[bit] != 0) << bit
        while mask:
            for _ in range(8):
                listed[count] = first + trailing_zeros(mask)
                count += np.uint64(mask != 0)
                mask &= mask - 1
    return int(count)


@inlined
def _finish_slot(known: Knowledge, streams: Streams, traffic: Traffic, now: Array, at: int) -> None:
    """Draw who sends, and hand out the feedback."""
    slot, willing, sending, senders = known.slot[0], known.lists[0], known.lists[1], np.uint64(0)
    for place in range(_list_willing(known.probability, willing)):
        node = sending[senders] = willing[place]
        answer = known.probability[node]
        if 0 < answer <= 1:
            senders += np.uint64(happens(streams.access, node, answer))
        elif -ROUNDING <= answer <= 1 + ROUNDING:
            senders += np.uint64(answer > 1)
        else:
            raise ValueError("an answer is no probability")
    for place in range(senders):
        node = sending[place]
        send(traffic, streams.channel, at, np.int64(node), now[node])
        known.last_sent[node], known.failed[node] = slot, True
    known.heard[0], sender, value = decode(traffic.heard[at])
    if sender >= 0:
        known.last_delivery[sender], known.acked[sender], known.failed[sender] = slot, value, False
    known.slot[0] = slot + 1
