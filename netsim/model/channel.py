"""What becomes of the packets of one slot."""

from collections.abc import Sequence
from enum import StrEnum
from numbers import Real

from netsim.base.errors import closest, unknown
from netsim.model.component import Component, definer
from netsim.numerics.jit import Array
from netsim.numerics.streams import uniform


class Outcome(StrEnum):
    """What the receiver sees in a slot. Each equals its name as text: `"idle"` and so on."""

    IDLE = "idle"
    SINGLETON = "singleton"
    COLLISION = "collision"

    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        """A comparison that could never hold is a mistake, and would be a silent one."""
        is_text = isinstance(other, str)
        if is_text and other in _NAMES:
            return str.__eq__(self, other)
        if isinstance(other, Real) or (is_text and closest(str(other), _NAMES, cutoff=0.8)):
            raise unknown("outcome", other, _NAMES)
        return False

    def __ne__(self, other: object) -> bool:
        return not self == other

    @property
    def code(self) -> int:
        """How arrays hold it: 0, 1 or 2, the number of packets heard, up to two."""
        return _NAMES[self]


OUTCOMES = tuple(Outcome)
IDLE, SINGLETON, COLLISION = range(3)
_NAMES = {outcome.value: code for code, outcome in enumerate(OUTCOMES)}


class Packet:
    """A report on the air: its `sender`, and the `value` of the sender's source."""

    __slots__ = ("_stream", "sender", "value")

    def __init__(self, sender: int, value: int, stream: Array) -> None:
        self.sender, self.value, self._stream = sender, value, stream

    def random(self) -> float:
        """A uniform number from the sender's channel stream, so that the seed fixes the run."""
        return uniform(self._stream, self.sender)


class Channel(Component):
    """The base of channels."""

    def resolve(self, packets: Sequence[Packet], slot: int) -> Packet | Outcome:
        """The packet that is decoded, or else `Outcome.IDLE` or `Outcome.COLLISION`."""
        raise NotImplementedError(f"{type(self).__name__} must define resolve(packets, slot).")


class CollisionChannel(Channel):
    """Erases each packet with probability `erasure`, then decodes one only if it is alone."""

    erasure: float = 0.0

    def __post_init__(self) -> None:
        self.require_probability("erasure")

    def resolve(self, packets: Sequence[Packet], slot: int) -> Packet | Outcome:
        if self.erasure:
            packets = [packet for packet in packets if packet.random() >= self.erasure]
        if len(packets) == 1:
            return packets[0]
        return Outcome.COLLISION if packets else Outcome.IDLE


def erasure_of(channel: Channel) -> float | None:
    """The erasure probability of a plain collision channel, and None for any other channel."""
    if isinstance(channel, CollisionChannel):
        is_plain = definer(type(channel), "resolve") is CollisionChannel
        return float(channel.erasure) if is_plain else None
    return None
