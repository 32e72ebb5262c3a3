"""Slots per second on one core, as ratios to baselines that are timed in the same run."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import Work, report

from estimators import DecodeAndHold, ExactHMM, Myopic
from netsim import MarkovSource, Node, Policy, Scenario, predict
from policies import Random

BASELINES = Path(__file__).parent / "baselines"
REPEATS = 3
PEER = """
import time
from slotted_aloha_simulator import Aloha
def run():
    Aloha(p0=1 / 250, alpha=1.0, n=250, c_max=200, t_sim=19, m=0, seed=1).simulation()
run()
start = time.perf_counter()
run()
print((2**20 - 1) / (time.perf_counter() - start))
"""


class Heartbeat(Policy):
    """Report changes, and speak up after a long silence."""

    silence: int = 60

    def probability(self, node: Node) -> float:
        return 1.0 if node.changed else 0.25 if node.since_sent >= self.silence else 0.0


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


def best_time(work: Callable[[], object]) -> float:
    """The shortest of a few runs, after one that compiles."""
    times = []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def rate(scenario: Scenario, engine: str = "compiled") -> float:
    """Slots per second of a whole `run`, its set-up and tables included."""
    return scenario.slots / best_time(lambda: scenario.run(1, engine, progress=False))


def printed_rate(*command: object) -> float:
    """The best rate that a baseline prints."""
    outputs = (subprocess.check_output(list(map(str, command))) for _ in range(REPEATS))
    return max(float(output.split()[0]) for output in outputs)


def plain_loop_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "plain_loop")
        source = BASELINES / "plain_loop.c"
        subprocess.check_call(["cc", "-O3", "-march=native", source, "-lm", "-o", program])
        return printed_rate(program, 250, 0.001, 0.01, 5_000_000)


def dense_rate() -> float:
    """Products of a belief with a 2M × 2M matrix, per second."""
    matrix, belief = np.random.default_rng(1).random((500, 500)), np.full(500, 1 / 500)
    return 5000 / best_time(lambda: [belief @ matrix for _ in range(5000)])


def main(peer_python: str | None) -> None:
    plain = plain_loop_rate(), "plain_loop.c"
    script = BASELINES / "textbook_simpy.py"
    textbook = printed_rate(sys.executable, script, 250, 0.001, 0.01, 4000), "textbook_simpy.py"
    dense = dense_rate(), "a dense product"
    one = rate(Work(slots=10**8)), "M = 250, one node"

    def compare(case: str, measured: float, baseline: tuple[float, str], target: float) -> None:
        ratio = measured / baseline[0]
        shown = f"{measured / 1e6:8.3f} M/s, {ratio:6.2f} × {baseline[1]}"
        report(case, shown, f"≥ {target} ×", ratio >= target)

    for speed, name in (plain, textbook, dense):
        report(f"baseline: {name}", f"{speed / 1e6:8.3f} M/s")
    compare("compiled, Myopic", one[0], plain, 30)
    full = Work(slots=10**8, metrics=Scenario.metrics, estimators=(Myopic(), DecodeAndHold()))
    compare("all default metrics, DecodeAndHold too", rate(full), plain, 15)
    compare("M = 10,000", rate(Work(nodes=10**4, slots=10**8)), one, 0.5)
    compare("M = 1,000,000", rate(Work(nodes=10**6, slots=10**8)), one, 0.1)
    compare("250 nodes tracked (node-slots)", 250 * rate(Work(track="all", slots=10**6)), one, 3)
    compare("compiled, ExactHMM", rate(Work(estimators=ExactHMM(), slots=5 * 10**6)), dense, 150)
    compare("SimPy, Myopic", rate(Work(slots=300_000), "simpy"), textbook, 80)
    assuming = Myopic(assume_policy=Work.policy)
    for policy in (Heartbeat(), Repeater()):
        scenario = Work(policy=policy, estimators=assuming, slots=5 * 10**6)
        compare(f"a user's {type(policy).__name__}", rate(scenario), plain, 1)
    channel_only = rate(Work(policy=Random(), estimators=(), metrics="throughput", slots=10**8))
    if peer_python:
        peer = printed_rate(peer_python, "-c", PEER), "slotted-aloha-simulator"
        compare("Random, throughput only", channel_only, peer, 20)
    else:
        report("Random, throughput only", f"{channel_only / 1e6:8.3f} M/s; no --peer given")

    estimators = (Myopic(), DecodeAndHold())
    for nodes, q01 in ((250, 1e-3), (250, 1e-4), (10_000, 1e-4), (10_000, 1e-3)):
        source = MarkovSource(q01, 10 * q01)
        scenario = Scenario(nodes=nodes, source=source, policy=Work.policy, estimators=estimators)
        seconds = best_time(lambda scenario=scenario: predict(scenario))
        target = ("< 1 s", seconds < 1) if nodes == 250 else ()
        report(f"predict, M = {nodes:,}, q01 = {q01}", f"{seconds:8.3f} s", *target)
