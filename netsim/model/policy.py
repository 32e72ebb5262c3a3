"""When a node sends."""

import inspect
import random
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np

from netsim.base.component import Component, definer
from netsim.base.errors import SettingError
from netsim.base.references import function_of, imports_of, is_library, names_used_by, variables_of
from netsim.base.validate import check_probability
from netsim.model.node import FIELDS, Node, known_fields, memory_defaults, memory_maker, node_from

Table = tuple[tuple[float, float], tuple[float, float]]
"""P(send), indexed [previous][state]."""

_RANDOM_MODULES = ("random", "_random", "secrets", "numpy.random")


class Policy(Component):
    """Says with what probability a node sends in this slot; the engine draws the number.

    Annotated class attributes are its parameters. What a node must remember goes in a nested
    class `Memory` of annotated fields with defaults, and is found at `node.memory`.
    """

    class Memory:
        """Nothing, unless a subclass declares its own."""

    def probability(self, node: Node) -> float:
        """The probability that this node sends its state in this slot."""
        raise NotImplementedError


class MemorylessPolicy(Policy):
    """A policy that reads only `state`, `previous`, `changed` and `nodes`.

    It is therefore a 2×2 table, from which the filters and the theory follow.
    """


def ask(policy: Policy, node: Node) -> float:
    """The policy's answer, checked."""
    answer = policy.probability(node)
    if type(answer) is float and 0 <= answer <= 1:
        return answer
    code = inspect.unwrap(type(policy).probability).__code__
    place = f"{code.co_filename}, line {code.co_firstlineno}"
    return check_probability(f"The answer of {policy!r} ({place}) for {node!r}", answer)


def tabulate(policy: Policy, nodes: int) -> Table | None:
    """Vet a policy, and return its table if it is memoryless."""
    name = type(policy).__name__
    if definer(type(policy), "probability") is Policy:
        raise SettingError(f"{name} must define probability(self, node).")
    memory = memory_defaults(policy.Memory)
    if any(map(_is_random, (*memory.values(), *_reached(policy, type(policy).probability, set())))):
        raise _draws(name)
    if not isinstance(policy, MemorylessPolicy):
        return None

    def row(previous: int) -> tuple[float, float]:
        zero, one = (
            Node(state=state, previous=previous, changed=state != previous, nodes=nodes)
            for state in (0, 1)
        )
        return ask(policy, zero), ask(policy, one)

    with no_global_draws(name):
        tables = {(row(0), row(1)) for _ in range(4)}
    if len(tables) > 1:
        raise SettingError(
            f"{name} gave different answers to the same question, so it draws random numbers or "
            "keeps state. Return the probability, and keep state in the Memory of a Policy."
        )
    return tables.pop()


def require_feedback(policy: Policy, nodes: int, feedback: str | None) -> None:
    """Try out a policy that names a field which it lacks, so that it fails before the run."""
    lacking = set(FIELDS) - set(known_fields(feedback))
    if lacking & names_used_by(type(policy)) and not isinstance(policy, MemorylessPolicy):
        for state, previous in product((0, 1), repeat=2):
            changed, memory = state != previous, memory_maker(policy.Memory)()
            first_slot = state, previous, changed, nodes, 0, 0, int(not changed), 1, memory
            ask(policy, node_from(feedback, *first_slot, 1, 0, False))


@contextmanager
def no_global_draws(name: str) -> Iterator[None]:
    """Refuse code that draws from Python's or NumPy's global generator, by whatever route."""

    def state() -> tuple[Any, ...]:
        _, key, *position = np.random.get_state()
        return random.getstate(), np.asarray(key).tobytes(), position

    before = state()
    yield
    if state() != before:
        raise _draws(name)


def _draws(name: str) -> SettingError:
    return SettingError(
        f"{name} draws its own random numbers, which the seed would not fix. "
        "A policy returns the probability of sending, and the engine draws; a channel may call "
        "packet.random(), and a process may use air.rng."
    )


def _is_random(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__ in _RANDOM_MODULES
    value = getattr(value, "__self__", value)
    homes = (str(getattr(value, "__module__", "")), type(value).__module__)
    return any(home in _RANDOM_MODULES or home.startswith("numpy.random.") for home in homes)


def _reached(policy: Policy, member: Any, seen: set[object]) -> Iterator[Any]:
    """The values that a method names, and those that the user's functions among them name."""
    function = function_of(member)
    if function is None or function in seen or is_library(function.__module__):
        return
    seen.add(function)
    names = function.__code__.co_names
    values = [*variables_of(function).values(), *imports_of(function)]
    owners = [policy, *type(policy).__mro__, *(v for v in values if isinstance(v, ModuleType))]
    values += [vars(owner)[name] for owner in owners for name in names if name in vars(owner)]
    for value in (*values, *(function.__defaults__ or ())):
        yield value
        yield from _reached(policy, value, seen)
