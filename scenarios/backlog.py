import math

from netsim import Channel, Packet, Receiver, SettingError


class BacklogChannel(Channel):
    """A collision channel that broadcasts an estimate of how many nodes contend, and so the
    probability with which each should send. `arrivals` nodes a slot are taken to join them.

    This is the stabilised ALOHA of Chen et al., arXiv:1912.01473.
    """

    arrivals: float = 1 / math.e

    class Broadcast:
        backlog: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.arrivals < math.inf:
            raise SettingError(f"arrivals is {self.arrivals!r}; give a rate above 0.")

    def receive(self, packets: list[Packet], receiver: Receiver) -> None:
        backlog = receiver.broadcast.backlog + self.arrivals
        if len(packets) > 1:
            receiver.broadcast.backlog = min(backlog + 1 / (math.e - 2), float(receiver.nodes))
        else:
            receiver.broadcast.backlog = max(backlog - 1, self.arrivals)
        if len(packets) == 1:
            receiver.deliver(packets[0])
