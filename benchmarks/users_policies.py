"""Policies with memory, as a user would write them."""

from netsim import Node, Policy


class Heartbeat(Policy):
    """Report changes, and speak up after a long silence."""

    silence: int = 60
    alpha: float = 0.25

    def probability(self, node: Node) -> float:
        return 1.0 if node.changed else self.alpha if node.since_sent >= self.silence else 0.0


class Repeater(Policy):
    """Report a change, and offer it again in the next few slots."""

    repeats: int = 5

    class Memory:
        left: int = 0

    def probability(self, node: Node) -> float:
        if node.changed:
            node.memory.left = self.repeats
            return 1.0
        if node.memory.left > 0:
            node.memory.left -= 1
            return 0.1
        return 0.0


class BackOff(Policy):
    """The manual's. A node that has backed off may wait for very long."""

    limit: int = 6

    class Memory:
        failures: int = 0

    def probability(self, node: Node) -> float:
        if node.since_sent == 1:
            node.memory.failures = min(node.memory.failures + 1, self.limit) if node.failed else 0
        return 2**-node.memory.failures if node.state != node.acked else 0.0


class Hyperbolic(Policy):
    """Ever less eager as a change grows old. It divides."""

    def probability(self, node: Node) -> float:
        return 0.1 / (1 + node.since_change)


class Halving(Policy):
    """The same, by a power of two."""

    def probability(self, node: Node) -> float:
        return 0.5**node.since_change


class Fading(Policy):
    """The same, by a power that only the C library can take."""

    exponent: float = 1.5

    def probability(self, node: Node) -> float:
        return float(0.5 * (1 + node.since_change) ** -self.exponent)
