"""What the receiver believes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netsim.base.errors import SettingError
from netsim.base.validate import check_probability
from netsim.model.blocks import Lockstep, Observation, Observations
from netsim.model.channel import Channel, Outcome
from netsim.model.component import Named, definer
from netsim.model.network import Network
from netsim.numerics.jit import Array


class Prediction(NamedTuple):
    """A long-run value from theory, how it was found, and whether the real network has it."""

    value: float
    method: str
    exact: bool


class Estimator(Named):
    """Reads the channel's outcomes, and yields P(state = 1) after each slot.

    Define `track`, or `track_blocks` for speed. Set `probabilistic = False` if it yields hard
    guesses. With `assume_source`, `assume_policy` or `assume_channel`, the network that it is
    shown has those in place of the true ones.
    """

    probabilistic: ClassVar[bool] = True

    assume_source: Any = field(default=None, kw_only=True)
    assume_policy: Any = field(default=None, kw_only=True)
    assume_channel: Channel | None = field(default=None, kw_only=True)

    def track(self, stream: Iterable[Observation], network: Network, node: int) -> Iterator[float]:
        """Yield the belief about one node after each observation."""
        blocks = (_as_block(seen) for seen in stream)
        for beliefs in self.track_blocks(blocks, network, np.array([node])):
            yield float(beliefs[0, 0])

    def track_blocks(
        self, blocks: Iterable[Observations], network: Network, nodes: Array
    ) -> Iterator[Array]:
        """Yield for each block an array of beliefs, with a row per slot and a column per node."""
        name = f"{type(self).__name__}.track"
        trackers = [Lockstep(name, partial(_start, self, network, node)) for node in nodes.tolist()]
        for block in blocks:
            beliefs = [tracker.send(seen) for seen in block for tracker in trackers]
            for belief in beliefs:
                if type(belief) is not float:
                    check_probability(f"A belief from {name}", belief)
            yield np.array(beliefs, float).reshape(len(block), len(nodes))

    def validate(self, network: Network) -> None:
        """Raise a `SettingError`, before any run, if this estimator cannot serve the network."""

    def see_caveat(self, network: Network, nodes: Array) -> str | None:
        """Why its SEE is not the true one here, though it runs. The user is warned."""
        return None

    def theory(self, network: Network, node: int) -> Mapping[str, Prediction]:
        """The long-run values that are known for this node, by the metric's name."""
        return {}


def network_for(estimator: Estimator, network: Network) -> Network:
    """The network as the estimator takes it to be, once it has agreed to serve it."""
    if definer(type(estimator), "track", "track_blocks") is Estimator:
        raise SettingError(
            f"{type(estimator).__name__} must define track(self, stream, network, node)."
        )
    assumed = network.assuming(
        estimator.assume_source, estimator.assume_policy, estimator.assume_channel
    )
    estimator.validate(assumed)
    return assumed


def tracks_in_blocks(estimator: Estimator) -> bool:
    """False if `track` is the later word: a built-in's `track_blocks` must not bypass it."""
    return "track_blocks" in vars(definer(type(estimator), "track", "track_blocks"))


def _start(estimator: Estimator, network: Network, node: int, stream: Any) -> Iterator[float]:
    return estimator.track(stream, network, node)


def _as_block(seen: Observation) -> Observations:
    sender, value = (-1, -1) if seen.sender is None else (seen.sender, seen.value)
    return Observations(
        seen.slot,
        np.array([Outcome(seen.outcome).code], np.int8),
        np.array([sender], np.int32),
        np.array([value], np.int8),
        np.zeros(1, bool),
    )
