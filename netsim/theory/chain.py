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
from netsim.hmm.traffic import myopic_kernels, node_kernels, others_are_steady
from netsim.metrics.metric import AOI_ABOVE_AGE
from netsim.model.estimator import Prediction
from netsim.model.network import Network
from netsim.numerics.jit import Array, allows_underflow, kernel

_MOST_PRODUCTS = 2e10


class Chain(NamedTuple):
    """Transitions without a delivery (`quiet`) and with one, as [state, reach + step], over the
    states 2 × count + own state, whose stationary distribution is `prior`."""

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
    if not is_steady and len(network.models.kinds) == 1:
        with suppress(SettingError):
            counts, (silent, heard) = count_kernels(network), node_kernels(network, node)
            none, some = counts.bands[0], counts.bands[1:].sum(axis=0)
            quiet = _interleave(silent, none + some) + _interleave(heard, some)
            if quiet.size * quiet.shape[1] < _MOST_PRODUCTS:
                prior = np.kron(counts.prior, stationary)
                return Chain(quiet, _interleave(heard, none), prior, "2M-state chain", True)
    (kernels,) = myopic_kernels(network, np.array([node]))
    quiet, delivery = (_interleave(k.sum(axis=0), np.ones((1, 1))) for k in np.split(kernels, [3]))
    method = "two-state chain" if is_steady else "two-state chain on the myopic surrogate"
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
    """The `error` and `aoii` of holding the last value received."""
    if None in network.tables.kinds or network.erasure is None:
        return {}
    chain, source = chain_of(network, node), network.sources[node]
    is_state = np.arange(len(chain.prior))[:, None] % 2 == np.arange(2)
    deliveries = chain.delivery.sum(axis=1)

    # An error lasts while the source holds and nothing is delivered. Changes are the odd steps.
    steps = np.arange(chain.quiet.shape[1]) - chain.quiet.shape[1] // 2
    holds = np.where(steps % 2 == 0, chain.quiet, 0)
    ends = deliveries + chain.quiet[:, steps % 2 == 1].sum(axis=1)
    stays = _solve(holds, ends, np.ones((len(ends), 1)))
    assert stays is not None  # A source always moves in the end.
    costs = np.hstack([is_state, is_state * stays])

    ahead = _solve(chain.quiet, deliveries, costs)
    if ahead is None:  # The first guess is held for ever.
        totals = (chain.prior @ costs)[1 - source.likelier_state :: 2]
    else:
        arrivals = chain.prior @ _sparse(chain.delivery)
        totals = arrivals @ (ahead * np.tile(~is_state, 2)).reshape(-1, 2, 2).sum(axis=2)
    return {"error": chain.predicts(totals[0]), "aoii": chain.predicts(totals[1])}


def _interleave(own: Array, others: Array) -> Array:
    """The band of the node and the others together."""
    rows, width = others.shape
    band = np.zeros((rows, 2, 2 * width + 1))
    for previous, state in np.ndindex(2, 2):
        first = 1 + state - previous
        band[:, previous, first : first + 2 * width : 2] = own[previous, state] * others
    return band.reshape(2 * rows, -1)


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
