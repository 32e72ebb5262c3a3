import numpy as np
import pandas as pd
import pytest
from support import Small

import netsim
from netsim import SettingError, latex


def table_of(*rows):
    rows = [(policy, "error", *numbers) for policy, *numbers in rows]
    return pd.DataFrame(rows, columns=["policy", "metric", "mean", "ci_low", "ci_high"])


def body(text):
    lines = text.partition("\\midrule\n")[2].partition("\\bottomrule")[0].splitlines()
    return [line.removesuffix(r" \\").split(" & ") for line in lines]


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((0.203456, 0.20051, 0.20702), ["$0.2035$", "$[0.2005, 0.2070]$"]),
        ((2143.7, 1890.0, 2461.0), ["$2140$", "$[1890, 2460]$"]),
        ((5.0, 4.9003, 5.0997), ["$5.00$", "$[4.90, 5.10]$"]),
        ((-0.00001, -0.013, 0.013), ["$0.000$", "$[-0.013, 0.013]$"]),
        (
            (3.21e-8, 3e-8, 3.5e-8),
            [r"$3.21 \times 10^{-8}$", r"$[3.00 \times 10^{-8}, 3.50 \times 10^{-8}]$"],
        ),
        ((107.288, -np.inf, np.inf), [r"$107$$^\dagger$", ""]),
        ((np.inf, np.nan, np.nan), [r"$\infty$", ""]),
        ((np.nan, np.nan, np.nan), ["--", ""]),
    ],
)
def test_digits_match_the_interval(numbers, shown):
    assert body(latex(table_of(("a", *numbers)))) == [shown]


def test_a_users_text_is_escaped_and_their_mathematics_is_not():
    names = r"5% & #1_{a}^~\ $x$ α", "[b]", "Hybrid(on_change=1, on_hold=0.01)"
    text = latex(table_of(*((name, 1, 0, 2) for name in names)), labels={"policy": r"50% $\tau$"})
    assert [row[0] for row in body(text)] == [
        r"5\% \& \#1\_\{a\}\textasciicircum{}\textasciitilde{}\textbackslash{} \$x\$ $\alpha$",
        "{[}b]",
        "Hybrid (on change = 1, on hold = 0.01)",
    ]
    assert r"50\% $\tau$ & Error probability: mean" in text


def test_an_axis_may_stand_side_by_side():
    table = netsim.sweep(Small(metrics="error", slots=30_000), {"nodes": [2, 3]}, seed=1, workers=1)
    text = latex(table, columns="estimator")
    assert "Number of nodes, $M$ & Myopic filter & Decode-and-hold" in text
    assert body(text)[1][2] == " ".join(body(latex(table))[3][2:])
    assert len(body(latex(Small().run(1)))) == 9
    with pytest.raises(SettingError, match="Did you mean 'nodes'"):
        latex(table, columns="node")


def test_settings_keep_the_digits_that_were_typed():
    rows = body(latex(table_of((0.99999, 0.5, 0.4, 0.6), (1234.5, 0.5, 0.4, 0.6))))
    assert [row[0] for row in rows] == ["0.99999", "1234.5"]


def test_a_cell_has_one_notation_and_shows_an_interval_without_width():
    rows = body(latex(table_of(("a", 0.0008, -0.00008, 0.00174), ("b", 37.5, 37.5, 37.5))))
    assert [row[2] for row in rows] == ["$[-0.00008, 0.00174]$", "$[37.50, 37.50]$"]
