import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from conftest import TOY
from matplotlib.figure import Figure

import analysis
from analysis.__main__ import main
from analysis.figures import plots
from analysis.figures.curves import draw_mean
from offce.common.errors import exit_status

DIALS = *TOY[:3], "algo.one._target_=toys.Dial", "algo.two._target_=toys.Dial", "algos=[one,two]", "ray=off", "seeds=2"


def test_a_latex_table_has_even_decimals_and_the_best_in_bold():
    scores = {("a_1", "5%"): [165.1, 165.5], ("b", "5%"): [1.0, 1.2], ("a_1", "x"): [0.0, 0.2], ("b", "x"): [2.0, 2.2]}
    rows = [(*key, seed, score) for key, own in scores.items() for seed, score in enumerate(own)]
    runs = pd.DataFrame(rows, columns=["algo", "problem.noise", "seed", "regret"])
    table = analysis.latex_table(runs, "regret", "problem.noise", names={"b": r"B & $\beta_1$"}).splitlines()
    assert table[2] == r"noise & a\_1 & B \& $\beta_1$ \\"
    assert table[4:6] == [
        r"5\% & $165.3 \pm 2.5$ & $\mathbf{1.1} \pm 1.3$ \\",
        r"x & $\mathbf{0.1} \pm 1.3$ & $2.1 \pm 1.3$ \\",
    ]
    assert r"\mathbf{165.300}" in analysis.latex_table(runs, "regret", "problem.noise", decimals=3, best="highest")


def test_a_curve_begins_at_its_first_point():
    curves = pd.DataFrame({"run_id": "r", "evaluations": [100, 1000], "estimate": [1.0, 2.0]})
    draw_mean(axes := Figure().subplots(), curves, "evaluations", "estimate", pd.Series([1, 1000]), {"color": "red"})
    places, heights = axes.lines[0].get_data()
    assert 100 <= places[np.isfinite(heights)].min() < 120


def test_keys_of_different_methods_share_a_panel_that_takes_the_authors_style(command, tmp_path, no_figures):
    command(*DIALS, "grid.algo.one.lean=[1,2]", "grid.algo.two.lean=[1,2]", "out=r")
    with mpl.rc_context({"font.size": 6, "axes.grid": True}):
        names = {"one": "$x_1$", "lean": "Lean", "true_objective": "J"}
        plot = next(plots(analysis.load(tmp_path / "r"), width=3.25, rc={"axes.facecolor": "red"}, names=names))
    (axes,), (legend,) = plot.figure.axes, plot.figure.legends
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.xaxis.label.get_size()) == ("Lean", "J", 6)
    assert {"$x_1$", "two"} <= {text.get_text() for text in legend.texts} and axes.get_facecolor() == (1, 0, 0, 1)
    assert re.search(rb"/MediaBox \[ 0 0 234 ", plot.render("pdf"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["r"], "--out"),
        (["--width", "3"], "add --paper"),
        (["--paper", "p", "--width", "550"], "in inches"),
        (["--paper", "p", "--style", "absent.mplstyle"], "cannot read"),
        (["--paper", "p", "--names", "list.yaml"], "a line for each name"),
        (["--paper", "p", "--names", "maths.yaml"], "no mathematics"),
    ],
)
def test_wrong_flags_are_refused(command, saved, capsys, no_figures, flags, cause):
    command(*DIALS, "out=r")
    saved("[a, b]", "list.yaml")
    saved(r"one: $\nonsense$", "maths.yaml")
    assert exit_status(lambda: main(["r", *flags])) == 2
    assert cause in capsys.readouterr().err
