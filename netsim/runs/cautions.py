"""What can be said against a scenario's numbers before it runs."""

from collections.abc import Iterator

from netsim.model.parameters import outdated_defaults
from netsim.settings import Settings
from netsim.user_code.draws import names_a_generator


def cautions(settings: Settings) -> Iterator[str]:
    """The text of each warning."""
    yield from _own_random_numbers(settings)
    yield from dict.fromkeys(_old_defaults(settings))


def _own_random_numbers(settings: Settings) -> Iterator[str]:
    for function in (settings.network.channel.resolve, *settings.processes):
        if names_a_generator(function):
            name = getattr(function, "__qualname__", function)
            remedy = "use packet.random() in a channel, and air.rng in a process"
            yield f"{name} has random numbers that the seed does not fix; {remedy}."


def _old_defaults(settings: Settings) -> Iterator[str]:
    network = settings.network
    nodes = *network.sources.kinds, *settings.policies.kinds
    for component in (*nodes, network.channel, *settings.estimators, *settings.metrics):
        for name in outdated_defaults(component):
            yield (
                f"{component!r} was made before the default of {name} was edited, and keeps the "
                "old one. Make it again, or give the value as an argument."
            )
