"""What every engine offers."""

from abc import ABC, abstractmethod

from netsim.model.blocks import Block


class Engine(ABC):
    """Produces a run block by block. Blocks of up to `longest_block` slots return promptly.
    Unless it `fills_cells`, its blocks take no memory for each tracked node and slot.

    It `may_favour_nodes` if a user's channel has decided some slot.
    """

    name: str
    longest_block: int
    fills_cells = True
    may_favour_nodes = False

    @abstractmethod
    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""

    def air_cycle(self) -> float:
        """The time scale of what the user's processes have done to the air."""
        return 0.0
