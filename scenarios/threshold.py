from netsim import MarkovSource, Scenario
from policies import ThresholdAloha


class ThresholdOptimum(Scenario):
    """Threshold ALOHA at its published optimum. AoI nears 1.4169 M, but only in a large network:
    below about 500 nodes it may jam, and at 100 it does, for an AoI near 10 M.

    Yavascan and Uysal, arXiv:2007.09197. The point is bistable: from equal or bunched ages the
    network stays congested, with an AoI near 10 M, so the ages start spread up to the threshold.
    A small network falls into that regime by chance, and stays there.
    """

    nodes = 1000
    source = MarkovSource(q01=0.01, q10=0.01)
    feedback = "ack"
    metrics = ("aoi", "throughput", "load")

    @property
    def policy(self) -> ThresholdAloha:
        return ThresholdAloha(threshold=round(2.2 * self.nodes), alpha=4.69 / self.nodes)

    @property
    def initial_age(self) -> list[int]:
        nodes, threshold = self.nodes, self.policy.threshold
        return [1 + node * threshold // nodes for node in range(nodes)]
