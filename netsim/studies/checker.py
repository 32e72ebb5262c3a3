"""Tests a policy or an estimator against what netsim takes for granted."""

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from netsim.base.errors import NetsimWarning, SettingError
from netsim.engines.schedule import Disagreement, NotCompilable
from netsim.model.chains import MarkovSource
from netsim.model.channel import Outcome
from netsim.model.estimator import Estimator
from netsim.model.node import Node, memory_maker
from netsim.model.policy import MemorylessPolicy, Policy, ask
from netsim.numerics.jit import allows_underflow
from netsim.scenario import Scenario, as_scenario
from netsim.user_code.fingerprint import Fingerprint

_SLOTS = 1500
_CUTS = (0, 1, 7, 100, 101, 640, 1200)


class CheckError(AssertionError):
    """A policy or an estimator broke a rule. `rule` is that rule's name."""

    def __init__(self, rule: str, detail: str) -> None:
        super().__init__(rule, detail)
        self.rule = rule

    def __str__(self) -> str:
        return "Fails {!r}: {}".format(*self.args)


class _Chatty(MemorylessPolicy):
    """Traffic with every kind of slot in it."""

    def probability(self, node: Node) -> float:
        return 0.8 if node.changed else 0.05


@allows_underflow
def check(plugin: Any, scenario: Scenario | type[Scenario] | None = None) -> list[str]:
    """Test a policy or an estimator, and return the rules that it keeps, or raise `CheckError`.

    It runs in a small network, or in the first slots of the scenario if it needs a particular one.
    """
    if isinstance(plugin, type) and issubclass(plugin, Policy | Estimator):
        try:
            plugin = plugin()
        except TypeError as error:
            raise SettingError(f"{error}; check an instance of {plugin.__name__}.") from None
    if not isinstance(plugin, Policy | Estimator):
        raise SettingError(f"Cannot check {plugin!r}; give a policy or an estimator.")
    trial = _Trial(plugin, None if scenario is None else as_scenario(scenario))
    rules: dict[str, Callable[[], str | None]] = {
        "valid probabilities": trial.is_valid,
        "same seed, same run": trial.is_repeatable,
        "no state leaks between runs": trial.forgets_runs,
        "no state leaks between nodes": trial.keeps_nodes_apart,
        "no reading ahead": trial.ignores_future,
        "both engines agree": trial.engines_agree,
    }
    kept = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NetsimWarning)
        for rule, test in rules.items():
            try:
                remark = test()
            except Exception as error:
                raise CheckError(_rule_behind(error, rule), f"{plugin!r}: {error}") from error
            kept.append(f"{rule} ({remark})" if remark else rule)
    return kept


def _rule_behind(error: Exception, rule: str) -> str:
    """netsim itself refuses some faults in the very first run."""
    causes = {"read ahead": "no reading ahead", "random numbers": "same seed, same run"}
    return next((causes[text] for text in causes if text in str(error)), rule)


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _same_beliefs(a: Any, b: Any) -> bool:
    return bool(np.allclose(a["belief"], b["belief"], rtol=0, atol=1e-9, equal_nan=True))


def _same_run(a: Any, b: Any) -> bool:
    return a.observations.equals(b.observations) and _same_beliefs(a.trace, b.trace)


class _Trial:
    """The runs of one plug-in. Each method tests a rule, and they go in order."""

    def __init__(self, plugin: Policy | Estimator, scenario: Scenario | None) -> None:
        self.plugin = plugin
        self.given: dict[str, Any] = {"slots": _SLOTS, "metrics": ("aoi", "load"), "track": "all"}
        if scenario is None:
            source = MarkovSource(0.05, 0.15)
            self.given |= {"nodes": 4, "source": source, "policy": _Chatty(), "feedback": "channel"}
        else:
            kept = ("nodes", "source", "policy", "feedback", "channel", "initial_age")
            self.given |= {name: getattr(scenario, name) for name in kept}
            self.given["track"] = range(min(scenario.nodes, 4))
        self.given["policy" if isinstance(plugin, Policy) else "estimators"] = plugin
        self.code = Fingerprint(plugin).digest

    def scenario(self, **changes: Any) -> Scenario:
        return Scenario(**self.given | changes)

    def run(self, seed: int = 1, engine: str = "simpy", **changes: Any) -> Any:
        return self.scenario(**changes).run(seed, engine, trace=True, progress=False)

    def is_valid(self) -> None:
        self.first = self.run()

    def is_repeatable(self) -> None:
        self.is_same = _same_run(self.first, self.run())
        has_changed = Fingerprint(self.plugin).digest != self.code  # Then the next rule says more.
        _require(self.is_same or has_changed, "two runs with one seed differ")

    def forgets_runs(self) -> None:
        self.run(seed=2)
        remedy = "keep state in node.memory, or in the generator's own variables"
        _require(self.is_same and _same_run(self.first, self.run()), f"runs interfere; {remedy}")

    def keeps_nodes_apart(self) -> None:
        if isinstance(self.plugin, Estimator):
            for node, together in self.first.trace.groupby("node"):
                alone = self.run(track=node).trace
                _require(_same_beliefs(alone, together), f"node {node} differs when tracked alone")
        elif not isinstance(self.plugin, MemorylessPolicy):
            for node, calls in sorted(self._calls(self.plugin).items(), reverse=True):
                memory = memory_maker(self.plugin.Memory)()
                for known, answer in calls:
                    alone = ask(self.plugin, Node(known.items(), memory=memory))
                    _require(alone == answer, f"node {node}'s answers depend on other nodes' calls")

    def _calls(self, policy: Policy) -> dict[int, list[tuple[dict[str, Any], float]]]:
        """What each node knew and answered in a run."""
        calls: dict[int, list[tuple[dict[str, Any], float]]] = {}

        def probability(_: Policy, node: Node) -> float:
            answer = ask(policy, node)
            calls.setdefault(node.index, []).append((copy.copy(vars(node)), answer))
            return answer

        spy = type("Spy", (Policy,), {"probability": probability, "Memory": policy.Memory})
        self.run(policy=spy())
        return calls

    def ignores_future(self) -> None:
        seen = self.first.observations
        if isinstance(self.plugin, Policy):
            half = _SLOTS // 2

            def jam_later(env: Any, air: Any) -> Iterator[Any]:
                yield env.timeout(half)
                air.jammed = True

            altered = self.run(processes=jam_later).observations
            _require(altered[:half].equals(seen[:half]), "jamming the future changed the past")
            return
        scenario = self.scenario()
        original = scenario.replay(seen)
        for cut in _CUTS:
            for future in (
                (Outcome.SINGLETON, 0, 0),
                (Outcome.SINGLETON, 0, 1),
                (Outcome.IDLE, None, None),
            ):
                altered = seen.copy()
                altered.loc[cut + 1 :, ["outcome", "sender", "value"]] = future
                past = original["slot"] <= cut
                stays = _same_beliefs(scenario.replay(altered)[past], original[past])
                _require(stays, f"changing the slots after {cut} changed the beliefs up to it")

    def engines_agree(self) -> str | None:
        try:
            # Another warm-up cuts the blocks elsewhere, which must not matter either.
            compiled = self.run(engine="compiled", warmup=_SLOTS // 2 + 1)
        except SettingError as error:
            if type(error.__cause__) is NotCompilable:
                return f"not tested, as it runs on SimPy alone: {error.__cause__}"
            raise error.__cause__ if isinstance(error.__cause__, Disagreement) else error from None
        _require(_same_run(self.first, compiled), "the run depends on the engine, or on its blocks")
        return None
