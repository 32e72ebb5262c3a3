from collections.abc import Iterable, Iterator, Mapping

import numpy as np

import netsim
from estimators._news import Array, News, columns_of, news_in
from netsim import Estimator, Network, Observations, Prediction, kernel


class DecodeAndHold(Estimator):
    """The newest value received. Until there is one, the likeliest state, or a `Source`'s first.

    Cocco, Munari and Liva, arXiv:2303.04507, Appendix A.
    """

    probabilistic = False
    reads_deliveries = True
    reads_unknown = True

    def track_blocks(
        self, blocks: Iterable[Observations], network: Network, nodes: Array
    ) -> Iterator[Array]:
        held, column = network.first_guesses(nodes).astype(float), columns_of(network, nodes)
        for block in blocks:
            guesses = np.empty((len(block), len(nodes)))
            if block.is_plain:
                _hold(block.sender, block.value, nodes, held, guesses)
            else:
                _hold_newest(news_in(block, column), held, guesses)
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


@kernel
def _hold_newest(news: News, held: Array, guesses: Array) -> None:
    place = 0
    for at in range(len(guesses)):
        for column in range(len(held)):
            guesses[at, column] = held[column]
        held = guesses[at]
        while place < len(news.at) and news.at[place] == at:
            held[news.column[place]] = news.value[place]
            place += 1
