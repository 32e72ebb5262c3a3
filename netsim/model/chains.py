"""What a sensor watches."""

import numpy as np

from netsim.base.errors import SettingError
from netsim.base.validate import check_probability
from netsim.model.component import Component
from netsim.numerics.jit import Array


class MarkovSource(Component):
    """Two states: in each slot it leaves 0 with probability `q01`, and 1 with probability `q10`."""

    q01: float
    q10: float

    def __post_init__(self) -> None:
        for name in ("q01", "q10"):
            object.__setattr__(self, name, check_probability(name, getattr(self, name)))
            if getattr(self, name) == 0:
                raise SettingError(
                    f"{name} is 0, so the source starts in a state that it never leaves and "
                    "never moves; give a probability above 0."
                )

    @property
    def transition(self) -> Array:
        """P(state | previous), indexed [previous, state]."""
        return np.array([[1 - self.q01, self.q01], [self.q10, 1 - self.q10]])

    @property
    def stationary(self) -> Array:
        """The long-run probabilities of states 0 and 1."""
        return np.array([self.q10, self.q01]) / (self.q01 + self.q10)

    @property
    def change_rate(self) -> float:
        """The long-run probability of a change in a slot."""
        return 2 * self.q01 * (self.q10 / (self.q01 + self.q10))

    @property
    def likelier_state(self) -> int:
        """The best guess with no observation; 1 in a tie."""
        return int(self.q01 >= self.q10)


def redefined_properties(source: MarkovSource) -> list[str]:
    """The properties in which a subclass departs from what its `q01` and `q10` imply."""
    if type(source) is MarkovSource:
        return []
    usual = MarkovSource(source.q01, source.q10)
    names = ("transition", "stationary", "change_rate")
    values = ((name, getattr(source, name), getattr(usual, name)) for name in names)
    return [
        name
        for name, own, implied in values
        if np.shape(own) != np.shape(implied) or not np.allclose(own, implied, 1e-9, 1e-15)
    ]


def require_own_transition(source: MarkovSource) -> None:
    """Refuse a source whose `transition` the engines would not follow."""
    if "transition" in redefined_properties(source):
        raise SettingError(
            f"{type(source).__name__} redefines transition, but a source moves by q01 and q10. "
            "Set those instead, as in MarkovSource(q01=matrix[0][1], q10=matrix[1][0])."
        )
