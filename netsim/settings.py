"""A scenario's settings, checked and put in the form that the engines use."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from netsim.base.errors import SettingError, unknown
from netsim.base.limits import MAX_NODES, MAX_SLOTS, MAX_TRACKED
from netsim.base.plain import NUMBER
from netsim.base.validate import as_tuple, check_count, check_instance, is_sequence
from netsim.metrics.builtin import BY_NAME, MissedVisits
from netsim.metrics.metric import SCOPES, Metric
from netsim.model.chains import NoSource
from netsim.model.channel import Channel, CollisionChannel, erasure_of, receives, require_a_method
from netsim.model.component import Named, describe, label
from netsim.model.estimator import Estimator, network_for
from netsim.model.memory import first_memory
from netsim.model.network import Network, of_policies
from netsim.model.node import Knowledge, knowledge
from netsim.model.per_node import PerNode, alike, per_node, require_one_per_node
from netsim.model.policy import MemorylessPolicy, Policy, require_fields
from netsim.model.source import AnySource, Source, first_guess, vet
from netsim.model.world import Start
from netsim.numerics.jit import Array
from netsim.user_code.annotations import signature_of
from netsim.user_code.fingerprint import Fingerprint
from netsim.user_code.references import attributes_of

N = TypeVar("N", bound=Named)


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run, but for the seed."""

    network: Network
    policies: PerNode[Policy]
    estimators: tuple[Estimator, ...]
    metrics: tuple[Metric, ...]
    slots: int
    warmup: int
    track: Array
    feedback: str | None
    initial_age: Array
    processes: tuple[Callable[..., Any], ...]
    takes_node_0_for_all: bool

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.network.nodes

    @cached_property
    def records_sends(self) -> bool:
        """Whether a metric may read `slots.sends`."""
        return self._code_of_metrics.may_read("sends")

    @cached_property
    def recorded_fields(self) -> dict[str, type]:
        """If a metric may read `slots.memory`, the numbers that all tracked nodes have in
        theirs."""
        if not self._code_of_metrics.may_read("memory"):
            return {}
        policies = self.asked_policies()
        tracked = (policies.kinds[kind] for kind in np.unique(policies.kind[self.track]))
        first, *others = (attributes_of(first_memory(each, self.nodes)) for each in tracked)
        numbers = {name: type(v) for name, v in first.items() if isinstance(v, NUMBER)}
        return {name: of for name, of in numbers.items() if all(name in each for each in others)}

    @cached_property
    def _code_of_metrics(self) -> Fingerprint:
        return Fingerprint([metric for metric in self.metrics if metric not in BY_NAME.values()])

    def stepped_sources(self) -> PerNode[Source | None]:
        """Each node's source if it is stepped in every slot, and None if it moves by events."""
        return self.network.sources.map(lambda each: each if isinstance(each, Source) else None)

    def asked_policies(self) -> PerNode[Policy | None]:
        """Each node's policy if it is asked in every slot, and None if it is a table."""
        pairs = self.policies.paired(self.network.tables)
        return pairs.map(lambda pair: None if pair[1] else pair[0])

    def knowledge_of(self, policy: Policy) -> Knowledge:
        """What a node with this policy knows."""
        is_memoryless = isinstance(policy, MemorylessPolicy)
        return knowledge(self.network.has_source, is_memoryless, self.feedback)

    def start(self, chain_states: Array) -> Start:
        """The first nodes in slot −1, given the states in which their chains begin."""
        sources, count = self.network.sources, len(chain_states)
        state: Any = chain_states.astype(np.int64)
        held: Any = self.network.first_guesses(np.arange(count))
        if any(isinstance(source, Source) for source in sources.kinds):  # Ints and floats may mix.
            held = [first_guess(source) for source in sources[:count]]
            state = [
                h if isinstance(s, Source) else c
                for s, h, c in zip(sources[:count], held, state.tolist(), strict=True)
            ]
        return Start(state, held, self.initial_age[:count], self.network.states or 0)

    def series(self) -> Iterator[tuple[Metric, Estimator | None]]:
        """The rows of the summary."""
        for metric in self.metrics:
            if metric.scope != "estimator":
                yield metric, None
                continue
            for estimator in self.estimators:
                if estimator.probabilistic or not metric.needs_probability:
                    yield metric, estimator

    def plug_ins(self) -> dict[str, Any]:
        """All that may hold the user's code, by the name of its setting."""
        sources = self.network.sources
        return {
            "source": (sources.kinds, sources.kind),
            "policy": (self.policies.kinds, self.policies.kind, self.network.tables.kinds),
            "estimators": self.estimators,
            "metrics": self.metrics,
            "channel": self.network.channel,
            "processes": self.processes,
        }

    def describe(self) -> dict[str, Any]:
        """The settings as plain numbers, text and lists."""
        is_all = len(self.track) == self.nodes > 1 and bool(np.all(np.diff(self.track) > 0))
        ages = self.initial_age
        return {
            "nodes": self.nodes,
            "source": _describe_per_node(self.network.sources) if self.network.has_source else None,
            "policy": _describe_per_node(self.policies),
            "estimators": [describe(estimator) for estimator in self.estimators],
            "slots": self.slots,
            "warmup": self.warmup,
            "track": "all" if is_all else self.track.tolist(),
            "metrics": [m.name if m in BY_NAME.values() else describe(m) for m in self.metrics],
            "channel": describe(self.network.channel),
            "feedback": self.feedback,
            "initial_age": label(ages[0]) if ages.min() == ages.max() else ages.tolist(),
            "processes": [describe(process) for process in self.processes],
        }


def check_settings(given: Mapping[str, Any]) -> Settings:
    """Check what a scenario says, and refuse anything that would fail or mislead later."""
    nodes = check_count("nodes", given["nodes"], 1, MAX_NODES)
    slots = check_count("slots", given["slots"], 1, MAX_SLOTS)
    policies = per_node("policy", given["policy"], Policy, nodes)
    processes = tuple(map(_process, as_tuple(given["processes"])))
    sources = _sources(given["source"], nodes)
    channel = _channel(given["channel"], nodes)
    network = Network(
        nodes, sources, channel=channel, disturbed=bool(processes), **of_policies(policies, sources)
    )
    is_alike = len(sources.kinds) == len(policies.kinds) == 1 and network.tables[0] is not None
    is_alike &= not receives(channel) and len(set(as_tuple(erasure_of(channel)))) == 1
    feedback = given["feedback"]
    if not (feedback is None or (isinstance(feedback, str) and feedback in ("ack", "channel"))):
        raise SettingError(f'feedback is {feedback!r}; it must be None, "ack" or "channel".')
    settings = Settings(
        network,
        policies,
        _named("estimators", as_tuple(given["estimators"]), Estimator),
        _named("metrics", tuple(map(_metric, as_tuple(given["metrics"]))), Metric),
        slots,
        check_count(f"warmup, out of {slots:,} slots,", given["warmup"], most=slots - 1),
        _tracked((0 if is_alike else "all") if given["track"] is None else given["track"], nodes),
        feedback,
        _initial_age(given["initial_age"], nodes),
        processes,
        takes_node_0_for_all=given["track"] is None and is_alike and nodes > 1,
    )
    broadcast = first_memory(channel if receives(channel) else None, nodes, "Broadcast")
    start = settings.start(np.zeros(1))
    for policy in filter(None, settings.asked_policies().kinds):
        require_fields(policy, settings.knowledge_of(policy), start, nodes, broadcast)
    for estimator in settings.estimators:
        network_for(estimator, network)
    measured = [metric for metric, _ in settings.series()]
    for metric in settings.metrics:
        if metric not in measured and metric not in BY_NAME.values():
            raise SettingError(
                f"{metric!r} has no estimator to measure; add one, or if it needs none, set its "
                'scope to "node" or "network".'
            )
    for metric in settings.metrics:
        if isinstance(metric, MissedVisits) and network.states:
            check_count("The state of MissedVisits", metric.state, most=network.states - 1)
    if not measured:
        raise SettingError(
            f"metrics is {describe(given['metrics'])}, which measures nothing here; "
            "add a metric, or an estimator that has one of these."
        )
    return settings


def _sources(given: Any, nodes: int) -> PerNode[Any]:
    if given is None:
        return alike(NoSource(), nodes)
    sources = per_node("source", given, AnySource, nodes)
    for source in sources.kinds:
        vet(source, nodes)
    return sources


def _channel(given: Any, nodes: int) -> Channel:
    channel = check_instance("channel", given, Channel)
    if isinstance(channel, CollisionChannel) and is_sequence(channel.erasure):
        require_one_per_node("erasure", channel.erasure, nodes)
    if receives(channel):
        first_memory(channel, nodes)
    return require_a_method(channel)


def _describe_per_node(values: PerNode[Any]) -> str:
    if len(values.kinds) == 1:
        return describe(values[0])
    runs = groupby(values.kind.tolist())
    return " + ".join(f"[{describe(values.kinds[k])}] * {len(list(run))}" for k, run in runs)


def _named(setting: str, values: tuple[Any, ...], kind: type[N]) -> tuple[N, ...]:
    for value in values:
        name = check_instance(f"An entry of {setting}", value, kind).name
        if not isinstance(name, str) or not name:
            raise SettingError(f"An entry of {setting} has the name {name!r}; give some text.")
    for name, count in Counter(value.name for value in values).items():
        if count > 1:
            raise SettingError(f"{count} {setting} are named {name!r}; tell them apart by name=.")
    return values


def _metric(given: Any) -> Any:
    if isinstance(given, Metric) and given.scope not in SCOPES:
        raise unknown(f"scope of {given!r}:", given.scope, SCOPES)
    if not isinstance(given, str):
        return given
    if given == "age_violation":
        raise SettingError("age_violation needs a threshold; give AgeViolation(threshold=...).")
    if given not in BY_NAME:
        raise unknown("metric", given, BY_NAME)
    return BY_NAME[given]


def _process(given: Any) -> Any:
    with suppress(TypeError, ValueError):
        signature_of(given).bind("env", "air")
        return given
    raise SettingError(
        f"An entry of processes is {describe(given)}; give a generator function of (env, air), "
        "without calling it."
    )


def _tracked(given: Any, nodes: int) -> Array:
    if isinstance(given, str):
        if given != "all":
            raise SettingError(f'track is {given!r}; give "all" or the indices of nodes.')
        given = range(nodes)
    given = given if is_sequence(given) else [given]
    if not 1 <= len(given) <= MAX_TRACKED:
        raise SettingError(
            f"track covers {len(given):,} nodes; give from 1 to {MAX_TRACKED:,}, as in "
            "track=range(10)."
        )
    tracked = [check_count("An entry of track", node, most=nodes - 1) for node in given]
    node, count = Counter(tracked).most_common(1)[0]
    if count > 1:
        raise SettingError(f"track lists node {node} {count} times; list each node once.")
    return np.array(tracked, np.int64)


def _initial_age(given: Any, nodes: int) -> Array:
    if is_sequence(given):
        require_one_per_node("initial_age", given, nodes)
    ages = [check_count("initial_age", age, 1, MAX_SLOTS) for age in as_tuple(given)]
    return np.broadcast_to(np.array(ages, np.int64), nodes)
