"""What a collision says about each node.

Each state of a node has two weights: for having stayed *outside* the last collision, and for having
been *inside* it. The nodes are independent, but for the fact that at least two were inside.
"""

from typing import NamedTuple

import numpy as np

from netsim.numerics.jit import Array, fused

TINY = 1e-280

Senders = tuple[float, float, float]
"""The probabilities that none, one or more of some nodes were inside."""


class Factors(NamedTuple):
    """For each node, the `scale` that makes its weights sum to 1. A state's probability is its two
    weights, times `outside` and `inside`. `some_later` and `many_later` are space for `couple`."""

    scale: Array
    outside: Array
    inside: Array
    some_later: Array
    many_later: Array

    @classmethod
    def of_probabilities(cls, nodes: int) -> "Factors":
        """Those for weights that sum to 1 as they are."""
        return cls(*np.ones((len(cls._fields), nodes)))


@fused
def note_totals(factors: Factors, node: int, outside: float, inside: float) -> None:
    """Set a node's scale from the sums of its weights, and leave their shares for `couple`."""
    scale = 1 / (outside + inside)
    factors.scale[node] = scale
    factors.outside[node], factors.inside[node] = outside * scale, inside * scale


@fused
def couple(factors: Factors) -> bool:
    """Weigh being outside by P(at least two others were inside), and being inside by P(at least
    one other was). False if fewer than two can have been."""
    scale, outside, inside, some_later, many_later = factors
    later = earlier = 1.0, 0.0, 0.0
    for step in range(len(scale)):
        back = np.uint64(len(scale) - 1 - step)
        some_later[back], many_later[back] = later[1] + later[2], later[2]
        later = _joined(later, outside[back], inside[back])
    if not later[2] > TINY:
        return False
    given_collision = 1 / later[2]
    for node in range(len(scale)):
        (none, one, many), factor = earlier, scale[node] * given_collision
        earlier = _joined(earlier, outside[node], inside[node])
        outside[node] = (many + one * some_later[node] + none * many_later[node]) * factor
        inside[node] = (many + one + none * some_later[node]) * factor
    return True


@fused
def leave_apart(factors: Factors) -> None:
    """In place of `couple`, where no collision is open and so all weight is outside."""
    for node in range(len(factors.scale)):
        factors.outside[node] = factors.scale[node]


@fused
def _joined(senders: Senders, outside: float, inside: float) -> Senders:
    none, one, many = senders
    return none * outside, one * outside + none * inside, many + one * inside
