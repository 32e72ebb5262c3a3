"""Which engine runs a scenario."""

import numba

from netsim.engines.event_engine import EventEngine
from netsim.engines.schedule import Engine, NotCompilable
from netsim.settings import Settings

ENGINES = ("auto", "simpy", "compiled")


def compiled_engine(settings: Settings, seed: int) -> Engine:
    """The compiled engine that fits the policies, or `NotCompilable`."""
    network = settings.network
    if network.erasure is None:
        raise NotCompilable("a user's own channel or process needs SimPy")
    if None not in network.tables.kinds:
        return EventEngine(network, settings.track, seed)
    if numba.config.DISABLE_JIT:
        raise NotCompilable("NUMBA_DISABLE_JIT is set")
    try:
        from netsim.engines.slot_engine import SlotEngine  # Loads Numba's whole compiler.
    except (ImportError, AttributeError, TypeError) as error:  # It uses private names of Numba.
        raise NotCompilable(f"Numba {numba.__version__} has changed inside ({error})") from error
    return SlotEngine(settings, seed)
