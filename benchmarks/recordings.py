"""Reading large recordings, running on them, their intervals, and filters on a gateway's log."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from common import report
from scale import compare_memory, cost

import netsim
from estimators import DecodeAndHold, FactoredHMM, JointHMM, Myopic
from netsim import CollisionChannel, MarkovSource, Recording, Scenario
from policies import Hybrid, Random, Reactive

EVENTS, SENSORS = 10_000_000, 100
READ = "netsim.Recording.read('{}.csv', slot='{}', {})"


def events(count: int, sensors: int, seconds: float, seed: int = 1) -> pd.DataFrame:
    """Bursts: the gaps between reports have a heavy tail."""
    rng = np.random.default_rng(seed)
    gaps = rng.lognormal(0, 2, count)
    since = pd.to_timedelta((gaps.cumsum() * seconds * 1000 / gaps.sum()).round(), "ms")
    names = pd.Categorical.from_codes(
        rng.integers(sensors, size=count), [f"room_{n}" for n in range(sensors)]
    )
    values = pd.Categorical.from_codes(rng.integers(2, size=count), ["off", "on"])
    return pd.DataFrame(
        {"time": pd.Timestamp("2024-05-01") + since, "sensor": names, "value": values}
    )


def write_files(folder: Path) -> None:
    table = events(EVENTS, SENSORS, 100 * 86400)
    iso = pa.array(table["time"].dt.as_unit("ms")).cast(pa.string())
    text = pd.Series(iso.to_pandas(), dtype="string[pyarrow]").str
    forms = {
        "iso": table,
        "shuffled": table.sample(frac=1, random_state=1),
        "numbers": table.assign(time=table["time"].dt.as_unit("ms").astype("int64") / 1000),
        "day_first": table.assign(time=text[8:10] + "/" + text[5:7] + "/" + text[:4] + text[10:]),
    }
    for name, form in forms.items():
        pyarrow.csv.write_csv(
            pa.Table.from_pandas(form, preserve_index=False), folder / f"{name}.csv"
        )


def reading(folder: str) -> None:
    write_files(Path(folder))
    setup = "import pandas; netsim.Recording"
    plain = cost("pandas.read_csv('iso.csv', parse_dates=['time'])", folder, setup)
    report("10^7 events, pandas.read_csv alone", f"{plain.seconds:.1f} s, {plain.megabytes:.0f} MB")
    found = {}
    for name in ("iso", "shuffled", "numbers", "day_first"):
        found[name] = own = cost(READ.format(name, "1s", "unit='s'"), folder, setup)
        ratio = f"{own.seconds / plain.seconds:.1f} × that time"
        report(f"10^7 events, {name}", f"{own.seconds:.1f} s, {own.megabytes:.0f} MB: {ratio}")
    finer = cost(READ.format("iso", "1ms", ""), folder, setup)
    compare_memory("memory, 10^7 then 10^10 slots", found["iso"], finer)
    mistaken = READ.format("numbers", "1s", "unit='ms'")
    wrong = f"try: {mistaken}\nexcept netsim.SettingError: pass"
    report("refusing a wrong unit", f"{cost(wrong, folder, setup).seconds:.1f} s")


def running() -> None:
    rooms = Recording.read(events(2_000_000, SENSORS, 3e7), "1s")
    recorded = Scenario(source=rooms, policy=Reactive(), estimators=Myopic(), track=0)
    fitted = recorded.replace(source=rooms.fit(), nodes=SENSORS, slots=rooms.slots, warmup=0)
    times = []
    for scenario in (recorded, fitted) * 3:
        start = time.perf_counter()
        scenario.run(1, progress=False)
        times.append(time.perf_counter() - start)
    report("slots a second, recorded / fitted", f"{min(times[1::2]) / min(times[::2]):.2f} ×")


def coverage(trials: int = 200) -> None:
    """Against the mean of all the trials' replications together."""
    rooms = Recording.read(events(600, 6, 5000), "1s")
    cases = {
        "Random(0.05)": {"policy": Random(0.05)},
        "Reactive, erasure 0.05": {"policy": Reactive(), "channel": CollisionChannel(0.05)},
        "Reactive, erasure 0.002": {"policy": Reactive(), "channel": CollisionChannel(0.002)},
    }
    for name, settings in cases.items():
        scenario = Scenario(source=rooms, estimators=DecodeAndHold(), **settings)
        for replications in (4, 20):
            options = {"replications": replications, "workers": 1, "progress": False}
            tables = pd.concat(netsim.sweep(scenario, {}, seed=s, **options) for s in range(trials))
            tables = tables[tables.groupby("metric")["stderr"].transform("max") > 0]
            truth = tables.groupby("metric")["mean"].transform("mean")
            covers = truth.between(tables["ci_low"], tables["ci_high"]).groupby(tables["metric"])
            shown = f"{covers.mean().min():.1%} to {covers.mean().max():.1%}, by metric"
            report(f"coverage, {name}, {replications} runs", shown)


def unknown_slots() -> None:
    """The log loss about simulated sources, from a log of their decoded packets."""
    for policy in (Reactive(), Hybrid(1, 0.01)):
        scenario = Scenario(
            nodes=6,
            source=MarkovSource(0.01, 0.05),
            policy=policy,
            estimators=(JointHMM(), FactoredHMM(), Myopic()),
            track="all",
            slots=300_000,
        )
        result = scenario.run(1, trace=True, progress=False)
        seen = result.observations
        hidden = seen.assign(outcome=np.where(seen["sender"].isna(), "unknown", "singleton"))
        trace = scenario.replay(hidden)
        right = np.where(result.trace["state"] == 1, trace["belief"], 1 - trace["belief"])
        means = trace.assign(loss=-np.log2(right)).groupby("estimator")[["see", "loss"]].mean()
        for name, see, loss in means.itertuples():
            report(f"{type(policy).__name__}, {name}", f"SEE {see:.4f}, log loss {loss:.4f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        reading(folder)
    running()
    coverage()
    unknown_slots()
