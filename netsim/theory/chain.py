"""Ages and decode-and-hold from a Markov chain on the node's state and the count of the others.

Each value is a sum over the slots since the last delivery, so it solves a banded linear system in
the chain's transitions without a delivery.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import dia_array

from netsim.base.errors import SettingError
from netsim.hmm.counting import count_kernels
from netsim.hmm.traffic import node_kernels, others_are_steady, surrogate_kernels
from netsim.metrics.slots import AOI_ABOVE_AGE
from netsim.model.estimator import Prediction
from netsim.model.network import Network
from netsim.numerics.jit import Array, allows_underflow, kernel

_MOST_PRODUCTS = 2e10


class Chain(NamedTuple):
    """Transitions without a delivery (`quiet`) and with one, as [state, reach + step], over the
    states N × count + own state, whose stationary distribution is `prior`."""

    quiet: Array
    delivery: Array
    prior: Array
    method: str
    exact: bool

    def predicts(self, value: float) -> Prediction:
        """A value, with this chain's standing."""
        return Prediction(float(value), self.method, self.exact)


def chain_of(network: Network, node: int) -> Chain:
    """The exact chain, or the myopic one where unlike or very many nodes rule that out."""
    stationary = network.sources[node].stationary
    is_steady = others_are_steady(network, node)
    if not is_steady and len(network.models.kinds) == 1 and len(stationary) == 2:
        with suppress(SettingError):
            counts, (silent, heard) = count_kernels(network), node_kernels(network, node)
            none, some = counts.bands[0], counts.bands[1:].sum(axis=0)
            quiet = _interleave(silent, none + some) + _interleave(heard, some)
            if quiet.size * quiet.shape[1] < _MOST_PRODUCTS:
                prior = np.kron(counts.prior, stationary)
                return Chain(quiet, _interleave(heard, none), prior, "2M-state chain", True)
    own = slice(len(stationary))
    kernels = surrogate_kernels(network)[network.models.kind[node], :, own, own]
    quiet, delivery = (_interleave(k.sum(axis=0), np.ones((1, 1))) for k in np.split(kernels, [3]))
    method = {1: "closed form", 2: "two-state chain"}.get(len(stationary), "N-state chain")
    method += "" if is_steady else " on the myopic surrogate"
    return Chain(quiet, delivery, stationary, method, is_steady)


def mean_aoi(network: Network, node: int) -> Prediction:
    """The age is the number of k ≥ 0 for which the last k slots brought no delivery."""
    chain = chain_of(network, node)
    waits = _solve(chain.quiet, chain.delivery.sum(axis=1), np.ones((len(chain.prior), 1)))
    return chain.predicts(math.inf if waits is None else chain.prior @ waits[:, 0] + AOI_ABOVE_AGE)


def age_violation(network: Network, node: int, threshold: int) -> Prediction | None:
    """The probability that the last `threshold` slots brought no delivery, if that is quick."""
    chain = chain_of(network, node)
    if len(chain.prior) ** 3 * math.log2(threshold + 2) > 10 * _MOST_PRODUCTS:
        return None
    quiet = np.linalg.matrix_power(_sparse(chain.quiet).toarray(), threshold)
    return chain.predicts((chain.prior @ quiet).sum())


@allows_underflow
def decode_and_hold(network: Network, node: int) -> dict[str, Prediction]:
    """The `error`, `aoii` and `squared_error` of holding the last value received."""
    if not network.has_kernels:
        return {}
    chain, source = chain_of(network, node), network.sources[node]
    states, deliveries = len(source.stationary), chain.delivery.sum(axis=1)
    own = np.arange(len(chain.prior)) % states
    steps = np.arange(chain.quiet.shape[1]) - chain.quiet.shape[1] // 2

    def costs_of_holding(held: int) -> Array:
        # An error lasts while nothing is delivered and the source keeps away from the held value.
        is_wrong = own != held
        goes_on = is_wrong[:, None] & ((own[:, None] + steps) % states != held)
        ends = deliveries + np.where(goes_on, 0, chain.quiet).sum(axis=1)
        lasts = _solve(np.where(goes_on, chain.quiet, 0), ends, is_wrong[:, None])
        return np.column_stack([is_wrong, 0 * own if lasts is None else lasts, (own - held) ** 2])

    costs = np.stack([costs_of_holding(held) for held in range(states)], axis=1)
    ahead = _solve(chain.quiet, deliveries, costs.reshape(len(own), -1))
    if ahead is None:  # The first guess is held for ever.
        totals = chain.prior @ costs[:, source.likelier_state]
    else:
        arrivals = chain.prior @ _sparse(chain.delivery)
        totals = arrivals @ ahead.reshape(costs.shape)[np.arange(len(own)), own]
    return dict(zip(("error", "aoii", "squared_error"), map(chain.predicts, totals), strict=True))


def _interleave(own: Array, others: Array) -> Array:
    """The band of the node and the others together."""
    (rows, width), states = others.shape, len(own)
    band = np.zeros((rows, states, states * (width + 1) - 1))
    for previous, state in np.ndindex(own.shape):
        first = states - 1 + state - previous
        band[:, previous, first : first + states * width : states] = own[previous, state] * others
    return band.reshape(states * rows, -1)


def _sparse(band: Array) -> Any:
    size, reach = len(band), band.shape[1] // 2
    return dia_array((band.T, reach - np.arange(band.shape[1])), shape=(size, size)).T


def _solve(band: Array, exits: Array, costs: Array) -> Array | None:
    """The costs gathered from each state until an exit, or None if there may never be one."""
    totals = costs.astype(float)
    _eliminate(band.copy(), exits.copy(), totals)
    return totals if np.isfinite(totals).all() else None


@kernel
def _eliminate(band: Array, exits: Array, totals: Array) -> None:
    """Gaussian elimination after Grassmann, Taksar and Heyman.

    A pivot is the sum of the ways out of a state, where a general solver takes one minus the way
    to stay and so loses every digit when deliveries are rare.
    """
    size, reach = len(band), band.shape[1] // 2
    for state in range(size):
        onward = band[state, reach + 1 : reach + min(reach, size - 1 - state) + 1]
        pivot = exits[state] + onward.sum()
        for step in range(len(onward)):
            onward[step] /= pivot
        for cost in range(totals.shape[1]):
            totals[state, cost] /= pivot
        for later in range(state + 1, state + 1 + len(onward)):
            weight, row = (
                band[later, reach + state - later],
                band[later, reach + state - later + 1 :],
            )
            exits[later] += weight * (exits[state] / pivot)
            for step in range(len(onward)):
                row[step] += weight * onward[step]
            for cost in range(totals.shape[1]):
                totals[later, cost] += weight * totals[state, cost]
    for state in range(size - 1, -1, -1):
        for step in range(1, min(reach, size - 1 - state) + 1):
            for cost in range(totals.shape[1]):
                totals[state, cost] += band[state, reach + step] * totals[state + step, cost]
