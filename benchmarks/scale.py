"""Memory, waiting and growth, each measured in a process of its own."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from common import report

PROGRAM = """
import sys, time, warnings
sys.path.insert(0, {here!r})
warnings.simplefilter("ignore")
import netsim, estimators, policies
from common import Work
{setup}
start = time.perf_counter()
{work}
peak = [line for line in open("/proc/self/status") if line.startswith("VmHWM")][0]
print(time.perf_counter() - start, int(peak.split()[1]) / 1024)
"""
NETSIM = (sys.executable, "-m", "netsim")
FLAT = 1.1


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(work: str, folder: str, setup: str = "Work(slots=1000).run()") -> Cost:
    """The time of a statement, and the peak memory of its process."""
    program = PROGRAM.format(here=str(Path(__file__).parent.resolve()), setup=setup, work=work)
    output = subprocess.check_output([sys.executable, "-c", program], cwd=folder)
    return Cost(*map(float, output.split()))


def wall_time(*arguments: str, status: int = 0, **options: Any) -> float:
    """How long a command keeps its user waiting."""
    start = time.perf_counter()
    done = subprocess.run([*NETSIM, *arguments], capture_output=True, **options)
    if done.returncode != status:
        raise RuntimeError(done.stderr.decode())
    return time.perf_counter() - start


def compare_memory(case: str, small: Cost, large: Cost) -> None:
    ratio = large.megabytes / small.megabytes
    shown = f"{small.megabytes:.0f} MB, then {large.megabytes:.0f} MB: {ratio:.2f} ×"
    report(case, shown, f"≤ {FLAT} ×", ratio <= FLAT)


def memory(folder: str) -> None:
    runs = (cost(f"Work(slots=10**{n}).run(1)", folder) for n in (7, 8))
    compare_memory("memory, 10^7 then 10^8 slots", *runs)
    streams = (cost(f"Work(slots=10**{n}).run(1, trace_to='t{n}')", folder) for n in (7, 8))
    compare_memory("memory, streaming 10^7 then 10^8 rows", *streams)
    large = cost("Work(nodes=10**6, slots=10**8).run(1)", folder).megabytes
    report("memory, M = 1,000,000", f"{large:.0f} MB", "< 1 GB", large < 1000)


def sweeps(folder: str) -> None:
    study = "netsim.sweep(Work(slots=2 * 10**8), {{'nodes': range(200, 240)}}, workers={})"
    pairs = [[cost(study.format(workers), folder).seconds for workers in (1, 2)] for _ in range(3)]
    one, two = map(sum, zip(*pairs, strict=True))
    each = ", ".join(f"{a / b:.2f}" for a, b in pairs)
    shown = f"{one / 3:.1f} s, then {two / 3:.1f} s: {one / two:.2f} × ({each})"
    report("a sweep on one worker, then two", shown, "≥ 1.7 ×", one / two >= 1.7)


def stores(folder: str) -> None:
    study = "netsim.sweep(Work(slots=1000), {{'nodes': range(5, 105)}}, {0}, store='s{0}')"
    few, many = (cost(study.format(replications), folder) for replications in (10, 100))
    compare_memory("memory, 1,000 then 10,000 stored runs", few, many)
    again = cost(study.format(100), folder).seconds
    report("10,000 runs, then resuming them", f"{many.seconds:.1f} s, then {again:.1f} s")


def growth(folder: str) -> None:
    cases = {
        "slots, to 10^9": "Work(slots=10**8 * {}).run(1)",
        "nodes, to 10^7": "Work(nodes=10**6 * {0}, slots=10**7 * {0}).run(1)",
        "tracked nodes, to 10^5": "Work(nodes=10**5, track=range(10**4 * {}), slots=10**4).run(1)",
        "nodes that have memory, to 10^6": "Work(nodes=10**5 * {}, slots=2000, **turns).run(1)",
        "rows of trace, to 10^7": "Work(slots=10**6 * {}).run(1, trace=True)",
        "grid points, to 10^4": "netsim.sweep(Work(slots=99), dict(nodes=range(5, 5 + 1000 * {})))",
    }
    setup = (
        "turns = dict(policy=policies.RoundRobin(), estimators=())\n"
        "for how in (turns, dict(track='all'), dict()): Work(slots=1000, **how).run()"
    )
    for case, work in cases.items():
        small, large = (cost(work.format(factor), folder, setup) for factor in (1, 10))
        shown = f"{large.seconds / small.seconds:.1f} × the time; {small.megabytes:.0f} MB"
        report(f"10 × the {case}", f"{shown}, then {large.megabytes:.0f} MB")


def waiting(folder: str) -> None:
    report("netsim --help", f"{wall_time('--help'):.2f} s")
    fresh = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
    cold, warm = (wall_time("run", "Quickstart", env=fresh) for _ in range(2))
    report("netsim run Quickstart, cold then warm", f"{cold:.1f} s, then {warm:.1f} s")

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))

    too_much = (
        "run Quickstart --set nodes=1e9",
        "run Quickstart --set nodes=1e7",
        "run Quickstart --set nodes=1e6 --set track=all",
        "run Quickstart --set nodes=1e6 --engine simpy",
        "run Quickstart --set slots=1e8 --trace",
        "run Quickstart --set slots=1e13",
        "sweep Quickstart --over nodes=range(1,100000) --over slots=range(1,100000)",
    )
    slowest = max(wall_time(*line.split(), status=2, preexec_fn=cap) for line in too_much)
    report("the slowest refusal under a 2 GB cap", f"{slowest:.1f} s")

    long_runs = ("nodes=250", "nodes=16 estimators=JointHMM()", "policy=RoundRobin() estimators=()")
    slowest = max(map(time_to_stop, long_runs))
    report("the slowest stop after Ctrl-C", f"{slowest:.2f} s", "< 1 s", slowest < 1)


def time_to_stop(settings: str) -> float:
    options = [f"--set={setting}" for setting in settings.split()]
    wall_time("run", "Quickstart", "--set=slots=10", *options)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore it.
    with subprocess.Popen([*NETSIM, "run", "Quickstart", "--set=slots=1e12", *options]) as process:
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
    return time.perf_counter() - start


def main() -> None:
    for part in (waiting, memory, growth, sweeps, stores):
        with tempfile.TemporaryDirectory() as folder:
            part(folder)
