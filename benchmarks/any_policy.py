"""`FactoredHMM` and the theory for policies with memory: how right they are, and how fast."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import Work, report
from scale import compare_memory, cost
from speed import compare, plain_loop, running, time_prediction
from users_policies import BackOff, Heartbeat, Repeater

from estimators import DecodeAndHold, FactoredHMM, Myopic
from netsim import MarkovSource, Scenario, predict
from policies import Reactive, StateDependent, ThresholdAloha, UntilAcked

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "tests" / "reference" / "factored.csv")
POLICIES = {kind.__name__: kind for kind in (BackOff, Heartbeat, Reactive, Repeater, UntilAcked)}
MOST_ERRORS, MOST_MISCALIBRATION = 3, 0.05


class Followed(Scenario):
    nodes = 20
    source = MarkovSource(q01=0.01, q10=0.1)
    policy = BackOff()
    feedback = "ack"
    estimators = (FactoredHMM(),)
    metrics = Work.metrics
    track = "all"


def speeds(folder: str) -> None:
    plain = plain_loop(folder)
    reactive = Work(estimators=FactoredHMM(), track="all")
    wide = Followed(nodes=200, source=MarkovSource(q01=0.001, q10=0.01), slots=10**5)
    cases = (
        (reactive, reactive.replace(nodes=2500, slots=10**5), 1 / 20),
        (Followed(), wide, 1 / 10),
        # At the same load its silences are ten times as long, and so it has more states too.
        (Followed(policy=Heartbeat()), wide.replace(policy=Heartbeat(600), slots=10**4), 1 / 40),
    )
    for small, large, target in cases:
        name, rate = type(small.policy).__name__, running(small.replace(slots=10**6))
        compare(f"FactoredHMM, {name}, M = {small.nodes}", rate, plain, target)
        compare(f"the same load, M = {large.nodes:,}", running(large), (rate, "the row above"))
    same_chain = running(wide.replace(policy=Heartbeat(alpha=0.0012)))
    compare("the same load and silence, M = 200", same_chain, (rate, "M = 20"))
    setup = "from any_policy import *; Followed(slots=1000).run()"
    runs = (cost(f"Followed(slots=10**{n}).run(1)", folder, setup) for n in (6, 7))
    compare_memory("memory, BackOff, 10^6 then 10^7 slots", *runs)


def waiting() -> None:
    for policy in (BackOff(), Heartbeat(), Repeater(), StateDependent(0, 1, 0.48, 0.55)):
        estimators = Myopic() if isinstance(policy, StateDependent) else DecodeAndHold()
        scenario = Followed(policy=policy, estimators=estimators, metrics=Scenario.metrics)
        time_prediction(f"predict, {type(policy).__name__}", scenario, has_target=True)
    for nodes in (200, 1000):
        scenario = Followed(
            nodes=nodes,
            policy=ThresholdAloha(round(2.2 * nodes), 4.69 / nodes),
            estimators=DecodeAndHold(),
            metrics=Scenario.metrics,
        )
        time_prediction(f"predict, ThresholdAloha, M = {nodes:,}", scenario, has_target=True)


def accuracy() -> None:
    for row in REFERENCE.itertuples():
        scenario = Followed(
            nodes=row.nodes,
            source=MarkovSource(row.q01, row.q10),
            policy=eval(row.policy, dict(POLICIES)),
            metrics=("see", "log_loss"),
            slots=10**7,
        )
        (see, _), (loss, stderr) = (
            scenario.run(1, progress=False).summary[["mean", "stderr"]].values
        )
        errors, excess = (loss - row.log_loss) / np.hypot(stderr, row.stderr), see / loss - 1
        report(
            f"{row.policy}, M = {row.nodes}, q = {row.q01}, {row.q10}",
            f"log loss {loss:.4f}, {errors:+.1f} errors; SEE {see:.4f}, {excess:+.1%}",
            f"≤ {MOST_ERRORS}; {MOST_MISCALIBRATION:.0%}",
            bool(errors <= MOST_ERRORS and abs(excess) <= MOST_MISCALIBRATION),
        )


def mean_field() -> None:
    print("Theory less simulation, in throughput, load, aoi, error and aoii")
    metrics = "throughput", "load", "aoi", "error", "aoii"
    slow = {"source": MarkovSource(0.01, 0.01)}
    for policy, changes in (
        (ThresholdAloha(30, 0.07), {}),
        (Repeater(), {}),
        (UntilAcked(0.15), {}),
        (Heartbeat(), {}),
        (BackOff(), {}),
        (BackOff(), slow),
        (UntilAcked(1), {"nodes": 5}),
    ):
        scenario = Followed(policy=policy, estimators=DecodeAndHold(), metrics=metrics, **changes)
        simulated = scenario.replace(slots=10**7).run(1, progress=False).summary["mean"]
        gaps = predict(scenario).value / simulated - 1
        case = f"{policy!r}, M = {scenario.nodes}, q10 = {scenario.source.q10}"
        report(case, "  ".join(f"{gap:+.1%}" for gap in gaps))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        speeds(folder)
    waiting()
    accuracy()
    mean_field()
