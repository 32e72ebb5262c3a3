"""Theory for a scenario."""

import math
from collections.abc import Mapping
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from netsim.base.errors import SettingError
from netsim.base.validate import check_count, check_instance
from netsim.hmm.traffic import delivery_rates, is_steady, sending_rate
from netsim.metrics.builtin import BY_NAME, AgeViolation, AoI, Load, PeakAoI, Throughput
from netsim.metrics.metric import Metric
from netsim.model.chains import aperiodicity, redefined_properties
from netsim.model.component import definer
from netsim.model.estimator import Estimator, Prediction
from netsim.model.network import Network
from netsim.numerics.entropy import entropy
from netsim.numerics.jit import allows_underflow
from netsim.scenario import Scenario, as_scenario, settings_of
from netsim.settings import Settings
from netsim.theory import chain, density
from netsim.user_code.references import function_of

_BUILT_IN_NAMES: dict[type, str] = {type(metric): name for name, metric in BY_NAME.items()}


@allows_underflow
def predict(scenario: Scenario | type[Scenario]) -> pd.DataFrame:
    """The long-run value of each row of the scenario's summary, without simulating.

    `exact` is false for an approximation. Where there is no theory, `value` is NaN and `method`
    says why.
    """
    rows = predict_rows(settings_of(as_scenario(scenario)))
    return pd.DataFrame(rows, columns=["metric", "estimator", "value", "method", "exact"])


def predict_rows(settings: Settings) -> list[tuple[str, str, float, str, bool]]:
    """The rows of `predict`. Like the summary, they average over the tracked nodes."""
    network = settings.network
    _, examples, counts = np.unique(
        network.models.kind[settings.track], return_index=True, return_counts=True
    )
    nodes = settings.track[examples].tolist()

    @cache
    def known(number: int, node: int) -> Mapping[str, Prediction]:
        return settings.estimators[number].theory(network, node)

    rows = []
    for metric, estimator in settings.series():
        obstacle = _obstacle(settings, estimator)
        found: list[Any] = []
        if estimator is None and not obstacle:
            found = [_of_network(metric, network, node) for node in nodes]
        elif estimator and not obstacle:
            number = settings.estimators.index(estimator)
            found = [known(number, node).get(_name_in_theory(metric)) for node in nodes]
        if found and None not in found:
            weights = counts * _events_per_slot(metric, network, nodes)
            prediction = _average(found, weights)
        else:
            reason = obstacle or _gap_in(network) or "none is known for this case"
            prediction = Prediction(math.nan, f"no theory: {reason}", False)
        rows.append((metric.name, estimator.name if estimator else "", *prediction))
    return rows


@allows_underflow
def entropy_distribution(
    scenario: Scenario | type[Scenario], slot: int | None = None
) -> pd.DataFrame:
    """The distribution of the myopic filter's entropy, the paper's H_n, for the first tracked node.

    It is that after the given slot, or in the long run. The columns are `see` and `probability`.
    """
    evolution = _evolution(scenario)
    if slot is None:
        mass = evolution.steady_state()
    else:
        mass = next(islice(evolution.course(), check_count("slot", slot), None))
    table = pd.DataFrame({"see": entropy(evolution.beliefs), "probability": mass})
    return table[mass > 0].groupby("see", as_index=False).sum()


@allows_underflow
def entropy_course(scenario: Scenario | type[Scenario], slots: int) -> pd.DataFrame:
    """How H_n develops from the prior: each `slot`'s `mean`, and its quantiles `q10` to `q90`."""
    evolution = _evolution(scenario)
    bits = entropy(evolution.beliefs)
    order = np.argsort(bits)
    rows = [
        (slot, mass @ bits, *bits[order[mass[order].cumsum().searchsorted([0.1, 0.5, 0.9])]])
        for slot, mass in enumerate(islice(evolution.course(), check_count("slots", slots, 1)))
    ]
    return pd.DataFrame(rows, columns=["slot", "mean", "q10", "q50", "q90"])


def _evolution(scenario: Scenario | type[Scenario]) -> density.Evolution:
    settings = settings_of(as_scenario(scenario))
    has_two = settings.network.states == 2
    if gap := _gap_in(settings.network) if has_two else "the sources are not chains of two states":
        raise SettingError(f"There is no density evolution here, as {gap}; simulate a trace.")
    return density.evolution(settings.network, int(settings.track[0]))


def _name_in_theory(metric: Metric) -> str:
    """A built-in may have been renamed, and a user's metric may have taken a built-in's name."""
    return _BUILT_IN_NAMES.get(type(metric), "" if metric.name in BY_NAME else metric.name)


def _gap_in(network: Network) -> str | None:
    """Why our own theory does not cover the network."""
    if network.has_source and network.states is None:
        return "a source is no Markov chain"
    if None in network.tables.kinds:
        return "a policy has memory"
    for source in network.sources.kinds:
        if redefined := redefined_properties(source):
            return f"{type(source).__name__} redefines {redefined[0]}"
    if network.erasures is None:
        return "a user's channel or process is involved"
    return None


def _obstacle(settings: Settings, estimator: Estimator | None) -> str | None:
    """Why no theory is to be asked."""
    network = settings.network
    chains = network.sources.kinds if network.states else ()
    is_periodic = any(aperiodicity(source.transition) == 0 for source in chains)
    if is_periodic and not all(map(is_steady, network.models.kinds)) and not _gap_in(network):
        return "the sources alternate or cycle, so a run never forgets its start"
    if estimator is None or any(map(redefined_properties, chains)):
        return _gap_in(network)
    if settings.is_misassumed(estimator.name):
        return "the estimator assumes another model"
    lineage = type(estimator).__mro__
    below = lineage[: lineage.index(definer(type(estimator), "theory"))]
    changed = (name for cls in below for name, member in vars(cls).items() if function_of(member))
    if lineage[len(below)] is not Estimator and any(not n.startswith("__") for n in changed):
        return "the subclass changes how it tracks"
    return None


def _of_network(metric: Metric, network: Network, node: int) -> Prediction | None:
    """The metrics that need no estimator. A subclass may measure something else, and has none."""
    rates, counts = delivery_rates(network), np.bincount(network.models.kind)
    assert rates is not None
    kind: type = type(metric)
    value: Any
    if kind is AoI:
        return chain.mean_aoi(network, node)
    if kind is AgeViolation:
        return chain.age_violation(network, node, vars(metric)["threshold"])
    if kind is Throughput:
        value = counts @ rates
    elif kind is Load:
        value = counts @ [sending_rate(model) for model in network.models.kinds]
    elif kind is PeakAoI and (rate := rates[network.models.kind[node]]):
        value = 1 + 1 / float(rate)
    else:
        return None
    return Prediction(float(value), "closed form", True)


def _events_per_slot(metric: Metric, network: Network, nodes: list[int]) -> Any:
    """Peak AoI is a mean over deliveries, so nodes that deliver more weigh more."""
    rates = delivery_rates(network) if type(metric) is PeakAoI else None
    return 1 if rates is None else rates[network.models.kind[nodes]]


def _average(found: list[Any], weights: Any) -> Prediction:
    for prediction in found:
        check_instance("An entry of an estimator's theory", prediction, Prediction)
    values, methods, exact = zip(*found, strict=True)
    value = values[0] if len(set(values)) == 1 else np.average(values, weights=weights)
    return Prediction(float(value), "; ".join(dict.fromkeys(methods)), all(exact))
