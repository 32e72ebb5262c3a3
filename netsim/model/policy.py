"""When a node sends."""

import inspect
from collections.abc import Iterable
from itertools import pairwise, product

from netsim.base.errors import SettingError
from netsim.base.validate import check_probability
from netsim.model.component import Component, definer
from netsim.model.node import FIELDS, Node, known_fields, memory_defaults, memory_maker, node_from
from netsim.user_code.draws import global_state, is_random, names_a_generator
from netsim.user_code.fingerprint import Fingerprint
from netsim.user_code.references import names_used_by

Table = tuple[tuple[float, float], tuple[float, float]]
"""P(send), indexed [previous][state]."""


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
    if names_a_generator(policy.probability) or any(map(is_random, memory.values())):
        raise _draws(name)
    if not isinstance(policy, MemorylessPolicy):
        return None

    def row(previous: int) -> tuple[float, float]:
        zero, one = (
            Node(state=state, previous=previous, changed=state != previous, nodes=nodes)
            for state in (0, 1)
        )
        return ask(policy, zero), ask(policy, one)

    tables, states = set(), [global_state()]
    for _ in range(3):
        tables.add((row(0), row(1)))
        states.append(global_state())
    if all(before != after for before, after in pairwise(states)):  # Once may be another thread.
        raise _draws(name)
    if len(tables) > 1:
        raise SettingError(
            f"{name} gave different answers to the same question, so it draws random numbers or "
            "keeps state. Return the probability, and keep state in the Memory of a Policy."
        )
    return tables.pop()


def is_constant(table: Table) -> bool:
    """Whether a node with this table sends at random, without regard to its source."""
    return len({*table[0], *table[1]}) == 1


def memory_reads_source(policies: Iterable[Policy]) -> bool:
    """Whether any of those policies that have no table may look at its source."""
    untabled = [policy for policy in policies if not isinstance(policy, MemorylessPolicy)]
    return Fingerprint(untabled).may_read("state", "previous", "changed", "since_change")


def require_feedback(policy: Policy, nodes: int, feedback: str | None) -> None:
    """Try out a policy that names a field which it lacks, so that it fails before the run."""
    lacking = set(FIELDS) - set(known_fields(feedback))
    if lacking & names_used_by(type(policy)) and not isinstance(policy, MemorylessPolicy):
        for state, previous in product((0, 1), repeat=2):
            changed, memory = state != previous, memory_maker(policy.Memory)()
            first_slot = state, previous, changed, nodes, 0, 0, int(not changed), 1, memory
            ask(policy, node_from(feedback, *first_slot, 1, 0, False))


def _draws(name: str) -> SettingError:
    return SettingError(
        f"{name} draws its own random numbers, which the seed would not fix. "
        "Return the probability of sending, and the engine will draw."
    )
