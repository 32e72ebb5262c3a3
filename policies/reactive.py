from netsim import MemorylessPolicy, Node


class Reactive(MemorylessPolicy):
    """Send when the source changes, and only then.

    Cocco, Munari and Liva, arXiv:2303.04507, Section II-C.
    """

    def probability(self, node: Node) -> float:
        return 1.0 if node.changed else 0.0
