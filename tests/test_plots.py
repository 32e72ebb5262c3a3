import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import Small

import netsim
from estimators import Myopic
from netsim import SettingError, plots, theory
from policies import Random, Reactive


@pytest.fixture(scope="module")
def table():
    grid = {"policy": [Random(), Reactive()], "nodes": [6, 2, 4]}
    return netsim.sweep(Small(slots=30_000), grid, seed=1, theory=True, workers=1)


def test_a_sweep_is_drawn_with_our_intervals_and_the_theory(table):
    _, ax = plt.subplots()
    assert plots.sweep(table, metric="aoi", ax=ax) is ax
    rows = table.query("metric == 'aoi' and policy == 'Random()'").sort_values("nodes")
    bars = np.array(ax.containers[0].lines[2][0].get_segments())
    np.testing.assert_allclose(bars[..., 1], rows[["ci_low", "ci_high"]])
    assert any(np.array_equal(line.get_ydata(), rows.theory) for line in ax.lines)
    assert ax.get_ylabel() == "Age of information [slots]"
    assert [text.get_text() for text in ax.get_legend().texts][:2] == ["Random", "Reactive"]


def test_a_withheld_interval_and_an_axis_of_text(table):
    doubtful = table.assign(stderr=np.inf, ci_low=-np.inf, ci_high=np.inf)
    ax = plots.sweep(doubtful, "policy", "error")
    assert ax.get_legend().texts[-1].get_text() == "No interval"
    with pytest.raises(SettingError, match="Did you mean 'nodes'"):
        plots.sweep(table, "node")
    with pytest.raises(SettingError, match="several rows"):
        plots.sweep(table.iloc[[0, 0]])


def test_a_pdf_has_no_type_3_fonts(table, tmp_path):
    plots.save(plots.sweep(table), tmp_path / "see.pdf")
    assert b"/Type3" not in (tmp_path / "see.pdf").read_bytes()


def test_a_timeline_shows_what_the_data_allow():
    result = Small(track="all").run(1, trace=True)
    figure = plots.timeline(result, slots=range(100, 200), node=2)
    shown = result.trace.query("100 <= slot < 200 and node == 2 and estimator == 'myopic'")
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), shown.see)
    assert len(figure.axes) == 4
    assert len(plots.timeline(Small().replay(result.observations)).axes) == 3
    assert len(plots.timeline(Small(estimators=()).run(1, trace=True)).axes) == 3
    figure, (left, _) = plt.subplots(1, 2)
    assert plots.timeline(result, ax=left) is figure
    with pytest.raises(SettingError, match="trace=True"):
        plots.timeline(Small().run(1))


def test_the_entropys_distribution_and_course():
    scenario = Small(estimators=Myopic())
    trace = scenario.run(1, trace=True).trace
    ax = plots.entropy_distribution(theory.entropy_distribution(scenario), trace)
    *bars, stairs = ax.patches
    counts, _ = np.histogram(trace.see, stairs.get_data().edges)
    np.testing.assert_allclose([bar.get_height() for bar in bars], counts / len(trace))
    assert stairs.get_data().values.sum() == pytest.approx(1)
    assert len(plots.entropy_course(theory.entropy_course(scenario, 20)).lines[0].get_xdata()) == 20


def test_approximate_theory_looks_different_and_the_legend_says_so(table):
    def drawn(rows):
        ax = plots.sweep(rows, "nodes", "see")
        widths = [line.get_linewidth() for line in ax.lines if line.get_linestyle() != "None"]
        return widths, [text.get_text() for text in ax.get_legend().texts[2:-1]]

    assert drawn(table) == ([1.3, 4], ["Exact theory", "Approximate theory"])
    assert drawn(table.drop(columns="theory_exact")) == ([1.3, 1.3], ["Theory"])
