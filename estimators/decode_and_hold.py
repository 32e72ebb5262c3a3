from collections.abc import Iterable, Iterator, Mapping

import numpy as np

import netsim
from estimators._two_states import Array
from netsim import Estimator, Network, Observations, Prediction, kernel


class DecodeAndHold(Estimator):
    """The last value received, and the likelier state until there is one.

    Cocco, Munari and Liva, arXiv:2303.04507, Appendix A.
    """

    probabilistic = False

    def track_blocks(
        self, blocks: Iterable[Observations], network: Network, nodes: Array
    ) -> Iterator[Array]:
        held = network.sources.array(lambda source: float(source.likelier_state), nodes)
        for block in blocks:
            guesses = np.empty((len(block), len(nodes)))
            _hold(block.sender, block.value, nodes, held, guesses)
            held = guesses[-1].copy()
            yield guesses

    def theory(self, network: Network, node: int) -> Mapping[str, Prediction]:
        return netsim.theory.decode_and_hold(network, node)


@kernel
def _hold(sender: Array, value: Array, nodes: Array, held: Array, guesses: Array) -> None:
    if len(nodes) == 1:  # A lone guess stays in a register.
        guess, node = held[0], nodes[0]
        for at in range(len(sender)):
            guess = value[at] if sender[at] == node else guess
            guesses[at, 0] = guess
        return
    for at in range(len(sender)):
        row, source, latest = guesses[at], sender[at], float(value[at])
        for column in range(len(nodes)):
            row[column] = latest if source == nodes[column] else held[column]
        held = row
