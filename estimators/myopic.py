from collections.abc import Iterable, Iterator, Mapping

import netsim
from estimators._two_states import Array, forward
from netsim import Estimator, Network, Observations, Prediction, hmm


class Myopic(Estimator):
    """A two-state filter that takes the other nodes to be independent from slot to slot.

    Cocco, Munari and Liva, arXiv:2303.04507, Section III-B.
    """

    def validate(self, network: Network) -> None:
        hmm.require_tables(network, type(self).__name__)

    def track_blocks(
        self, blocks: Iterable[Observations], network: Network, nodes: Array
    ) -> Iterator[Array]:
        return forward(blocks, network, nodes, hmm.myopic_kernels(network, nodes))

    def theory(self, network: Network, node: int) -> Mapping[str, Prediction]:
        return netsim.theory.myopic(network, node)
