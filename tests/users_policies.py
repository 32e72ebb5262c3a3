"""Policies with memory, as a user would write them. The reference values are for these."""

from netsim import Policy


class BackOff(Policy):
    limit: int = 6

    class Memory:
        failures: int = 0

    def probability(self, node):
        if node.since_sent == 1:
            node.memory.failures = min(node.memory.failures + 1, self.limit) if node.failed else 0
        return 2**-node.memory.failures if node.state != node.acked else 0.0


class Heartbeat(Policy):
    silence: int = 60

    def probability(self, node):
        return 1.0 if node.changed else 0.25 if node.since_sent >= self.silence else 0.0


class Repeater(Policy):
    repeats: int = 5

    class Memory:
        left: int = 0

    def probability(self, node):
        if node.changed:
            node.memory.left = self.repeats
            return 1.0
        if node.memory.left > 0:
            node.memory.left -= 1
            return 0.1
        return 0.0
