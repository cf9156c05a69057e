import re
import subprocess
import sys

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, TOY
from scipy import stats

import analysis
from analysis.summary import plus_or_minus
from offce import InputError

A, B = [3.0, 5.0, 4.0, 9.0, 1.0], [2.0, 5.0, 6.0, 4.0, 0.0]
RUNS = pd.DataFrame({"algo": ["a"] * 5 + ["b"] * 5, "seed": [0, 1, 2, 3, 4] * 2, "true_objective": A + B})


def test_the_mean_and_its_interval_are_students():
    row = analysis.summarize(RUNS).iloc[0]
    assert (row.n, row["mean"]) == (5, 4.4)
    assert (row.low, row.high) == pytest.approx(tuple(stats.ttest_1samp(A, 0).confidence_interval()))


def test_the_interquartile_mean_ignores_outliers():
    assert analysis.interquartile_mean([-1e9, 1, 2, 3, 4, 5, 6, 1e9]) == 3.5
    table = analysis.summarize(RUNS, statistic="iqm")
    assert table.iqm.tolist() == pytest.approx([4, 11 / 3])
    assert ((table.low < table.iqm) & (table.iqm < table.high)).all()


def test_the_bootstrap_interval_of_a_large_sample_is_the_normal_one():
    sample = np.random.default_rng(0).normal(size=900)
    assert analysis.bootstrap_interval(sample) == pytest.approx(sample.mean() + np.array([-1.96, 1.96]) / 30, abs=0.006)
    assert np.isnan(analysis.bootstrap_interval([1.0, np.nan])).all()


def test_differences_are_paired_by_seed_whatever_the_order_of_the_rows():
    row = analysis.paired_differences(RUNS.sample(frac=1, random_state=0), "a", "b").iloc[0]
    assert (row.difference, row.wins) == (1.0, 0.7)
    assert (row.low, row.high) == pytest.approx(tuple(stats.ttest_rel(A, B).confidence_interval()))
    with pytest.raises(InputError, match="several runs for one seed"):
        analysis.paired_differences(pd.concat([RUNS, RUNS]), "a", "b")


def test_a_method_without_a_key_is_paired_with_each_of_its_values():
    ours = pd.concat([RUNS[:5].assign(rate=1), RUNS[:5].assign(rate=2, true_objective=B)])
    assert analysis.paired_differences(pd.concat([ours, RUNS[5:]]), "a", "b", by="rate").difference.tolist() == [1, 0]


def test_probability_of_improvement_counts_every_pair():
    expected = np.mean([(a > b) + (a == b) / 2 for a in A for b in B])
    assert analysis.probability_of_improvement(RUNS, "a", "b") == pytest.approx(expected)


def test_tables_keep_text_as_text():
    table = pd.DataFrame({"a_b": ["x|<y> $5%"], "n": [np.nan]})
    assert analysis.to_markdown(table) == "| a_b | n |\n| --- | --- |\n| x\\|\\<y\\> \\$5% | – |\n"
    assert r"x\textbar{}\textless{}y\textgreater{} \$5\% & -- \\" in analysis.to_latex(table)


@pytest.mark.parametrize(
    ("mean", "half", "text"), [(40.237, 1.93, "40.2 ± 1.9"), (165.3, 1087, "165 ± 1087"), (1.5, np.nan, "1.5")]
)
def test_rounding_follows_the_interval(mean, half, text):
    assert plus_or_minus(mean, half) == text


def test_the_report_is_rebuilt_from_the_runs_is_self_contained_and_keeps_text_as_text(command, tmp_path):
    odd = "grid.algo.probe.fail_unless=['<script>','$x^$','=1+1']"
    for name in ("<script>", "$x^$", "=1+1"):
        (tmp_path / name).touch()
    assert command(*TOY, "ray=off", "seeds=2", "out=r", odd, "grid.problem.gamma=[0.5,0.9]")[0] == 0
    summary = (tmp_path / "r/summary.csv").read_text()
    for name in ("summary.csv", "report.html", "runs.parquet"):
        (tmp_path / "r" / name).unlink()
    subprocess.run([sys.executable, "-m", "analysis", tmp_path / "r"], cwd=ROOT, check=True, capture_output=True)
    assert (tmp_path / "r/summary.csv").read_text() == summary
    assert ",'=1+1," in summary
    page = (tmp_path / "r/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert {path.suffix for path in (tmp_path / "r/figures").glob("*-heat-*")} == {".png", ".pdf"}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("analysis/notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_each_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
