"""Blocks as tidy tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netsim.metrics.metric import Slots
from netsim.model.blocks import Block
from netsim.model.channel import OUTCOMES
from netsim.numerics.jit import Array
from netsim.runs.tracking import NO_ESTIMATOR
from netsim.settings import Settings

BYTES_PER_ROW = 48


def trace_table(settings: Settings, views: Mapping[str, Slots], rows: slice) -> pd.DataFrame:
    """A row for each of the chosen slots, each tracked node and each estimator."""
    common, estimators = views[NO_ESTIMATOR], settings.estimators
    names = [estimator.name for estimator in estimators] or [NO_ESTIMATOR]
    age = common.age[rows]
    shape = (*age.shape, len(names))

    def spread(values: Array) -> Array:
        return np.broadcast_to(values, shape).flatten()

    def per_estimator(column: str) -> Any:
        stacked = [getattr(views[name], column)[rows] for name in names]
        return np.stack(stacked, axis=-1).ravel()

    columns = {
        "slot": spread(common.slot[rows, None, None]),
        "node": spread(settings.track[:, None].astype(np.int32)),
        "estimator": pd.Categorical.from_codes(
            spread(np.arange(len(names), dtype=np.int16)), names
        ),
        "state": spread(common.state[rows, :, None].astype(np.int8)),
        "age": spread(age[..., None]),
        "aoi": spread(common.aoi[rows, :, None]),
    }
    if estimators:
        columns |= {name: per_estimator(name) for name in ("belief", "estimate", "see", "error")}
        columns["estimate"] = columns["estimate"].astype(np.int8)
        columns["see"].reshape(shape)[..., [not e.probabilistic for e in estimators]] = np.nan
    else:
        missing = np.full(age.size, np.nan)
        columns |= {"belief": missing, "estimate": pd.array(missing, "Int8")}
        columns |= {"see": missing.copy(), "error": pd.array(missing, "boolean")}
    return pd.DataFrame(columns, copy=False)


def observation_table(block: Block, rows: slice) -> pd.DataFrame:
    """A row for each of the chosen slots."""
    is_missing = block.sender[rows] < 0
    return pd.DataFrame(
        {
            "slot": block.start + np.arange(len(block.outcome))[rows],
            "outcome": pd.Categorical.from_codes(block.outcome[rows], [o.value for o in OUTCOMES]),
            "sender": pd.arrays.IntegerArray(block.sender[rows], is_missing),
            "value": pd.arrays.IntegerArray(block.value[rows], is_missing),
        }
    )


def rows_per_slot(settings: Settings) -> int:
    """How many rows of the trace a slot has."""
    return len(settings.track) * max(len(settings.estimators), 1)
