"""The SimPy engine. It defines the model, and runs anything that Python can express."""

from collections.abc import Generator
from operator import attrgetter
from typing import Any

import simpy

from netsim.base.errors import SettingError
from netsim.base.limits import require_memory
from netsim.engines.air import Air, AirHistory
from netsim.engines.schedule import Engine, apply_changes, events_per_slot, first_schedule, rates_of
from netsim.model.blocks import Block
from netsim.model.channel import SINGLETON, Outcome, Packet
from netsim.model.component import describe
from netsim.model.node import memory_maker, node_from
from netsim.model.policy import ask
from netsim.numerics.streams import gap, happens, seed_streams
from netsim.settings import Settings

Process = Generator[simpy.Event, Any, None]

# Slot n lasts from time n to n + 1. The user's processes act at whole times, so they come first.
NODES_ACT = 0.25
RECEIVER_LISTENS = 0.5

_BYTES_PER_NODE = 2500


class SimpyEngine(Engine):
    """A process for each node, and one for the receiver with its channel."""

    name = "simpy"

    def __init__(self, settings: Settings, seed: int) -> None:
        network = settings.network
        require_memory(network.nodes * _BYTES_PER_NODE, "The SimPy engine", "use fewer nodes")
        self.longest_block = max(int(2e5 / (1 + events_per_slot(network))), 1)
        self._settings = settings
        self._streams = seed_streams(seed, network.nodes)
        self._rates = rates_of(network)
        self._first = first_schedule(self._rates, self._streams)
        self._columns = {node: column for column, node in enumerate(settings.track.tolist())}
        self._tracked_states = self._first.state[settings.track]
        self._air = Air(network.channel, seed)
        self._history = AirHistory(self._air, settings.processes)
        self._users_processes: list[simpy.Process] = []
        self._packets: list[Packet] = []
        self._last_heard: tuple[int, Packet | Outcome] = -1, Outcome.IDLE
        self._env = env = simpy.Environment()
        self._first_packet = env.event()

        memories = settings.policies.map(lambda policy: memory_maker(policy.Memory))
        for node, table in enumerate(network.tables):
            self._start(self._sleeper(node) if table else self._decider(node, memories[node]()))
        self._start(self._receiver())
        for function in settings.processes:
            process: Any = function(env, self._air)
            if not isinstance(process, Generator):
                raise SettingError(f"The process {describe(function)} must yield SimPy events.")
            self._users_processes.append(self._start(process))

    def advance(self, slots: int) -> Block:
        """Simulate the next slots."""
        self._block = block = Block.idle(int(self._env.now), slots, len(self._columns))
        block.states[0] = self._tracked_states
        self._env.run(until=block.start + slots)
        apply_changes(block.states)
        self._tracked_states = block.states[-1].copy()
        return block

    @property
    def may_favour_nodes(self) -> bool:
        return self._history.has_had_users_channel

    def air_cycle(self) -> float:
        may_go_on = any(process.is_alive for process in self._users_processes)
        return self._history.cycle(int(self._env.now), self._settings.warmup, may_go_on)

    def _start(self, process: Process) -> simpy.Process:
        started = self._env.process(process)
        started.callbacks.append(_raise_failure)
        return started

    def _sleeper(self, node: int) -> Process:
        """A node with a memoryless policy sleeps until its next change or packet."""
        timeout, (source, access, _) = self._env.timeout, self._streams
        change_scale, on_change, on_hold_scale = (
            rates[self._rates.kind[node]].tolist() for rates in self._rates[2:]
        )
        state, next_change, next_packet = (int(values[node]) for values in self._first)
        now = -NODES_ACT
        while True:
            slot = min(next_change, next_packet)
            yield timeout(slot - now)
            now = slot
            sends = True
            if slot == next_change:
                state = self._change(node, slot, state)
                next_change += gap(source, node, change_scale[state])
                sends = happens(access, node, on_change[state])
            if sends:
                self._send(node, state)
            next_packet = slot + gap(access, node, on_hold_scale[state])

    def _decider(self, node: int, memory: Any) -> Process:
        """A node with any other policy asks it in every slot."""
        settings, (source, access, _) = self._settings, self._streams
        policy = settings.policies[node]
        change_scale = self._rates.change_scale[self._rates.kind[node]].tolist()
        state, next_change = int(self._first.state[node]), int(self._first.next_change[node])
        last_change, last_sent, last_delivery = -1, -1, -int(settings.initial_age[node])
        acked, failed = settings.network.sources[node].likelier_state, False
        heard, slot = Outcome.IDLE, 0
        yield self._env.timeout(NODES_ACT)
        while True:
            previous = state
            if slot == next_change:
                state, last_change = self._change(node, slot, state), slot
                next_change += gap(source, node, change_scale[state])
            known = (
                *(state, previous, state != previous, settings.nodes),
                *(node, slot, slot - last_change, slot - last_sent, memory),
                *(slot - last_delivery, acked, failed, heard),
            )
            probability = ask(policy, node_from(settings.feedback, *known))
            if probability and happens(access, node, probability):
                self._send(node, state)
                last_sent, failed = slot, True
            yield self._env.timeout(1)

            heard_in, result = self._last_heard
            if heard_in != slot:
                heard = Outcome.IDLE
            elif isinstance(result, Packet):
                heard = Outcome.SINGLETON
                if result.sender == node:
                    last_delivery, acked, failed = slot, result.value, False
            else:
                heard = result
            slot += 1

    def _change(self, node: int, slot: int, state: int) -> int:
        if node in self._columns:
            self._block.states[slot - self._block.start + 1, self._columns[node]] = 1
        return 1 - state

    def _send(self, node: int, state: int) -> None:
        if not self._first_packet.triggered:
            self._first_packet.succeed()
        self._packets.append(Packet(node, state, self._streams.channel))

    def _receiver(self) -> Process:
        """Resolves each slot. On a plain collision channel it sleeps through the empty ones."""
        env, sleeps = self._env, self._settings.network.erasure is not None
        while True:
            if sleeps:
                yield self._first_packet
            yield env.timeout((RECEIVER_LISTENS - env.now) % 1 or 1)
            packets, self._packets, self._first_packet = self._packets, [], env.event()
            slot, block = int(env.now), self._block
            at = slot - block.start
            block.sent[at] = len(packets)
            result = self._resolve(packets, slot)
            self._last_heard = slot, result
            if isinstance(result, Packet):
                block.outcome[at] = SINGLETON
                block.sender[at], block.value[at] = result.sender, result.value
            else:
                block.outcome[at] = result.code

    def _resolve(self, packets: list[Packet], slot: int) -> Packet | Outcome:
        air = self._air
        if self._users_processes:
            self._history.look(slot)
        if air.down or air.jammed:
            return Outcome.IDLE if air.down else Outcome.COLLISION
        if len(packets) > 1:
            packets.sort(key=attrgetter("sender"))
        result = air.channel.resolve(tuple(packets), slot)
        if isinstance(result, Packet) and result in packets and result.value in (0, 1):
            return result
        if isinstance(result, str) and result in {Outcome.IDLE, Outcome.COLLISION}:
            return Outcome(result)
        raise SettingError(
            f"{air.channel!r} answered {describe(result)} in slot {slot}; it must return one of "
            "that slot's packets, Outcome.IDLE or Outcome.COLLISION."
        )


def _raise_failure(process: Any) -> None:
    """Raise the user's own exception, with their line, where SimPy would raise a copy."""
    if not process.ok:
        raise process.value
