"""The forward recursion of a two-state filter, for all tracked nodes at once.

The two weights of a node are left unnormalised, which keeps the division out of the chain from
slot to slot. They are rescaled by a power of two, which rounds nothing.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim import Network, Observations, hmm, kernel

Array = NDArray[Any]

_OWN = hmm.SYMBOLS.index("own 0")
_SMALL = 2.0**-200


def forward(
    blocks: Iterable[Observations], network: Network, nodes: Array, kernels: Array
) -> Iterator[Array]:
    """The beliefs in each block, from kernels indexed [node, symbol, previous, state]."""
    largest = kernels.max(axis=(2, 3), keepdims=True)
    scaled = kernels / np.where(largest > 0, largest, 1)
    by_symbol = np.ascontiguousarray(scaled.reshape(len(nodes), -1, 4).transpose(1, 2, 0))
    prior = np.ascontiguousarray(network.sources.array(lambda s: s.stationary, nodes).T)
    weights = prior.copy()
    column = np.full(network.nodes, -1, np.int32)
    column[nodes] = np.arange(len(nodes))
    for block in blocks:
        beliefs = np.empty((len(block), len(nodes)))
        seen = block.outcome, block.sender, block.value, block.impossible
        if len(nodes) == 1:
            _track_one(seen, int(nodes[0]), by_symbol, prior, weights, beliefs)
        else:
            _track_many(seen, column, by_symbol, prior, weights, beliefs)
        yield beliefs


@kernel
def _step(kernels: Array, symbol: int, node: int, zero: float, one: float) -> tuple[float, float]:
    return (
        zero * kernels[symbol, 0, node] + one * kernels[symbol, 2, node],
        zero * kernels[symbol, 1, node] + one * kernels[symbol, 3, node],
    )


@kernel
def _recover(
    kernels: Array, symbol: int, node: int, prior: Array, zero: float, one: float
) -> tuple[float, float]:
    """Rescale weights that have grown small, or start afresh if the slot was impossible."""
    if zero + one == 0:
        zero, one = _step(kernels, symbol, node, prior[0, node], prior[1, node])
    if zero + one == 0:
        if symbol >= _OWN:
            return 1.0 * (symbol == _OWN), 1.0 * (symbol > _OWN)
        return prior[0, node], prior[1, node]
    factor = 1 / _SMALL if zero + one < 1 else _SMALL
    while not _SMALL <= zero + one <= 1 / _SMALL:
        zero, one = zero * factor, one * factor
    return zero, one


@kernel
def _track_one(
    seen: tuple[Array, ...], node: int, kernels: Array, prior: Array, weights: Array, beliefs: Array
) -> None:
    outcome, sender, value, impossible = seen
    zero, one = weights[0, 0], weights[1, 0]
    for at in range(len(outcome)):
        symbol = np.uint8(_OWN + value[at] if sender[at] == node else outcome[at])
        zero, one = _step(kernels, symbol, 0, zero, one)
        if not _SMALL <= zero + one <= 1 / _SMALL:
            impossible[at] = zero + one == 0
            zero, one = _recover(kernels, symbol, 0, prior, zero, one)
        beliefs[at, 0] = one / (zero + one)
    weights[0, 0], weights[1, 0] = zero, one


@kernel
def _track_many(
    seen: tuple[Array, ...],
    column: Array,
    kernels: Array,
    prior: Array,
    weights: Array,
    beliefs: Array,
) -> None:
    outcome, sender, value, impossible = seen
    zeros, ones = weights[0], weights[1]
    for at in range(len(outcome)):
        symbol, row = np.uint8(outcome[at]), beliefs[at]
        owner = column[sender[at]] if sender[at] >= 0 else -1
        own, before = np.uint8(_OWN + value[at]), (zeros[owner], ones[owner])
        strays = 0
        for node in range(len(row)):
            zero, one = _step(kernels, symbol, node, zeros[node], ones[node])
            zeros[node], ones[node], row[node] = zero, one, one / (zero + one)
            strays += (zero + one < _SMALL) | (zero + one > 1 / _SMALL)
        if owner >= 0:
            zeros[owner], ones[owner] = _step(kernels, own, owner, *before)
        first, stop = (0, len(row)) if strays else (max(owner, 0), owner + 1)
        for node in range(first, stop):
            impossible[at] |= zeros[node] + ones[node] == 0
            zeros[node], ones[node] = _recover(
                kernels, own if node == owner else symbol, node, prior, zeros[node], ones[node]
            )
            row[node] = ones[node] / (zeros[node] + ones[node])
