"""Sorts the nodes into groups that share one piece of compiled code."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from netsim.engines.schedule import NotCompilable
from netsim.engines.translation.arithmetic import LARGEST_EXACT
from netsim.engines.translation.values import as_numbers, field_name
from netsim.model.node import memory_defaults
from netsim.model.policy import MemorylessPolicy, Policy
from netsim.numerics.jit import Array
from netsim.settings import Settings
from netsim.user_code.annotations import annotations_of
from netsim.user_code.fingerprint import Fingerprint
from netsim.user_code.references import attributes_of

_MOST_GROUPS = 16


class GroupArrays(NamedTuple):
    """Spans of neighbours with one policy, each as (first node, stop, first node − first member);
    a record of parameters for each span; and a record of memory for each member."""

    spans: Array
    parameters: Array
    memory: Array


class Group(NamedTuple):
    """Nodes whose policies differ only in numbers. The other parameters are compiled in."""

    key: object
    doubts: set[str]
    policies: list[Policy]
    nodes: Array
    memory: list[str]
    arrays: GroupArrays
    has_series: bool


def group_nodes(settings: Settings) -> list[Group]:
    """The groups of the nodes whose policies have memory."""
    policies = settings.policies
    kinds: dict[object, list[int]] = {}
    records = {}
    for kind, policy in enumerate(policies.kinds):
        if not isinstance(policy, MemorylessPolicy):
            declared = {field.name: field.type for field in dataclasses.fields(policy)}
            records[kind], fixed = _record(attributes_of(policy), declared)
            layout = type(policy), records[kind].dtype, Fingerprint(fixed).digest
            kinds.setdefault(layout, []).append(kind)
    if len(kinds) > _MOST_GROUPS:
        raise NotCompilable(f"the nodes have more than {_MOST_GROUPS} different classes of policy")

    groups = []
    starts = np.flatnonzero(np.diff(policies.kind, prepend=-1))
    stops = np.append(starts[1:], len(policies))
    for members in kinds.values():
        is_ours = np.isin(policies.kind[starts], members)
        first, stop = starts[is_ours], stops[is_ours]
        spans = np.column_stack([first, stop, stop - np.cumsum(stop - first)])
        parameters = np.stack([records[kind] for kind in policies.kind[first].tolist()])
        nodes = np.flatnonzero(np.isin(policies.kind, members))
        groups.append(_group([policies.kinds[k] for k in members], nodes, spans, parameters))
    return groups


def _group(policies: list[Policy], nodes: Array, spans: Array, parameters: Array) -> Group:
    policy = policies[0]
    defaults = memory_defaults(policy.Memory)
    declared: dict[str, Any] = {}
    for base in reversed(policy.Memory.__mro__):
        declared |= annotations_of(base)
    record, objects = _record(defaults, declared)
    for name, value in defaults.items():
        if name in objects or np.ndim(value):
            kind = type(value).__name__
            raise NotCompilable(f"{type(policy).__name__} keeps a {kind} in its memory, {name!r}")
    code = Fingerprint((type(policy), _record(attributes_of(policy), {})[1]))
    arrays = GroupArrays(spans, parameters, np.repeat(record, len(nodes)))
    key = code.digest, parameters.dtype, record.dtype
    has_series = "pandas" in Fingerprint(policy).libraries
    return Group(
        (key, has_series), code.doubts, policies, nodes, list(defaults), arrays, has_series
    )


def _record(values: dict[str, Any], declared: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    """The numbers as a record, and the values that are left over."""
    numbers, others = {}, {}
    for name, value in values.items():
        array = as_numbers(value)
        if array is None:
            others[name] = value
        elif declared.get(name) in (float, "float") and np.all(abs(array) < LARGEST_EXACT):
            numbers[field_name(name)] = array.astype(float)  # So `alpha=1` compiles nothing new.
        else:
            numbers[field_name(name)] = array
    numbers = numbers or {"unused": np.zeros((), bool)}
    layout = np.dtype([(name, a.dtype, a.shape) for name, a in numbers.items()], align=True)
    return np.array(tuple(numbers.values()), layout), others
