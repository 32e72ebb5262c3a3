"""The tracked nodes' AoI over a block. It rises by one a slot between deliveries, so those say it
all, and its sums need no number for each node and slot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netsim.numerics.arrays import read_only
from netsim.numerics.jit import Array, inlined, kernel


class Resets(NamedTuple):
    """In each `row` of the block, the AoI in a `column` falls to `height`, unless it is lower."""

    row: Array
    column: Array
    height: Array


class Walk(NamedTuple):
    """How far each column has been summed: up to a `row`, before which it has this `height`, and
    after so many `falls`."""

    row: Array
    height: Array
    falls: Array


@dataclass(frozen=True)
class Sawtooth:
    """So many `slots`, from the heights in the slot `before` them."""

    before: Array
    slots: int
    resets: Resets

    @cached_property
    def heights(self) -> Array:
        """A row for the slot before, and one for each slot."""
        heights = np.empty((self.slots + 1, len(self.before)))
        heights[0] = self.before
        _fill_heights(self.resets, heights)
        return read_only(heights)

    def add_to(self, stops: Array, batch: Array, sums: Array, gains: Array) -> Walk:
        """Take the heights in pieces that end at the `stops`. Add each to `sums`, which is indexed
        [its `batch`, column], and over all columns to its entry of `gains`."""
        row, falls = np.zeros((2, len(self.before)), np.int64)
        walk = Walk(row, self.before.copy(), falls)
        _sum_heights(self.resets, walk, stops, batch, sums, gains)
        return walk


@kernel
def _sum_heights(
    resets: Resets, walk: Walk, stops: Array, batch: Array, sums: Array, gains: Array
) -> None:
    at = 0
    for piece in range(len(stops)):
        stop, totals, gain = stops[piece], sums[batch[piece]], 0.0
        while at < len(resets.row) and resets.row[at] < stop:
            column: Any = np.int64(resets.column[at])  # So `_climb` is compiled for one type.
            gain += _climb(walk, column, resets.row[at], totals)
            if resets.height[at] - 1 < walk.height[column]:
                walk.height[column] = resets.height[at] - 1
                walk.falls[column] += 1
            at += 1
        for column in range(len(totals)):
            gain += _climb(walk, column, stop, totals)
        gains[piece] += gain


@inlined
def _climb(walk: Walk, column: int, stop: int, totals: Array) -> float:
    rows = stop - walk.row[column]
    area = rows * (walk.height[column] + (rows + 1) / 2)
    totals[column] += area
    walk.height[column] += rows
    walk.row[column] = stop
    return area


@kernel
def _fill_heights(resets: Resets, heights: Array) -> None:
    done = 0
    for at in range(len(resets.row)):
        row, column = resets.row[at] + 1, resets.column[at]
        _fill_ramps(heights[done : row + 1])
        heights[row, column], done = min(heights[row, column], resets.height[at]), row
    _fill_ramps(heights[done:])


@inlined
def _fill_ramps(heights: Array) -> None:
    """Let the heights of the first row rise through the others."""
    first = heights[0]
    if len(first) == 1:  # A lone column vectorises over the slots.
        height = first[0]
        for row in range(len(heights)):
            heights[row, 0] = height + np.int32(row)
        return
    for row in range(1, len(heights)):
        for column in range(len(first)):
            heights[row, column] = first[column] + row
