"""Holds netsim to release 0.1.0. The record and the examples are from then; never redo them."""

import json
from pathlib import Path

import describe
import pytest
from support import python

HERE = Path(__file__).parent
RELEASE = json.loads((HERE / "0.1.0.json").read_text())
RUNS = [(name, engine) for name, engines in RELEASE["means"].items() for engine in engines]


def test_every_released_name_takes_its_released_arguments():
    present = dict(describe.public_objects())
    assert RELEASE["names"].keys() - present.keys() == set()
    for name, released in RELEASE["names"].items():
        now = describe.arguments(present[name])
        made_optional = {entry.rpartition(" ")[0] + " required" for entry in now}
        assert set(released) <= {*now, *made_optional}, name

        old, new = ([a.split()[0] for a in each if "positional" in a] for each in (released, now))
        assert new[: len(old)] == old, name
        added = set(now) - set(released)
        assert not any(a.endswith("required") and " var_" not in a for a in added), name


def test_every_released_flag_keeps_its_default():
    present = describe.flags()
    for command, flags in RELEASE["flags"].items():
        assert flags.items() <= present[command].items(), command


@pytest.mark.parametrize(("name", "engine"), RUNS)
def test_released_seeds_keep_their_means(name, engine):
    scenario, _ = describe.seeded_scenarios()[name]
    expected = RELEASE["means"][name][engine]
    assert describe.means(scenario, engine) == pytest.approx(expected, rel=1e-9)


def test_replications_keep_their_seeds():
    assert describe.replication_seeds() == RELEASE["replication seeds"]


@pytest.mark.parametrize("example", sorted(HERE.glob("examples/*.txt")), ids=lambda path: path.stem)
def test_the_released_manuals_examples_run(example, tmp_path):
    done = python(example, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
