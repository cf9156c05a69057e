"""Everything that is made from the stored runs: tables, figures, and one self-contained page."""

import shlex
from typing import Any

import pandas as pd

from analysis.figures import plots
from analysis.pages import image, render
from analysis.paper import file_name
from analysis.records import Folder
from analysis.results import Results, results_in
from analysis.specs import kind_of, setting, setting_keys
from analysis.statistics import paired_differences
from analysis.summary import LABELS, OF_ESTIMATORS, plus_or_minus, readable, remarks, short_key, stop_meanings, summary
from analysis.tables import text_rows

MAX_FAILURES = 20


def rebuild_tables(folder: Folder) -> Results:
    results = results_in(folder)
    folder.write_tables(results.runs, results.curves, summary(results))
    return results


def rebuild(folder: Folder) -> Results:
    results = rebuild_tables(folder)
    sections = [_section(results.only(name), folder) for name in results.experiments]
    commands = [(sweep, shlex.join(["python", "-m", "sweeps.run", *sweep.arguments])) for sweep in results.sweeps]
    title = ", ".join(experiment.title for experiment in results.experiments.values())
    page = render("report.html", title, sections=sections, commands=commands, damaged=results.damaged)
    folder.write_report(page)
    return results


def _section(results: Results, folder: Folder) -> dict[str, Any]:
    images = []
    for plot in plots(results):
        name, png = file_name(plot.name), plot.render("png")
        folder.write_figure(f"{name}.png", png)
        plot.figure.set_layout_engine("none")  # it is laid out now, which is half the work of drawing it
        folder.write_figure(f"{name}.pdf", plot.render("pdf"))
        images.append(image(plot, png))
    failed = results.runs[results.runs.status == "failed"].groupby("error", sort=False).run_id
    return {
        "experiment": next(iter(results.experiments.values())),
        "table": text_rows(readable(results)),
        "remarks": remarks(results),
        "stops": stop_meanings(results),
        "metric": LABELS[results.metric],
        "paired": _paired(results),
        "images": images,
        "settings": _settings(results),
        "failures": [(len(ids), results.records[ids.iloc[0]]) for _, ids in failed][:MAX_FAILURES],
    }


def _paired(results: Results) -> list[list[str]] | None:
    """The first method against each other one, on the same logs."""
    runs = results.ok
    if runs.algo.nunique() < 2 or not (kind_of(results.metric) or results.metric in OF_ESTIMATORS[:1]):
        return None
    if len({key.split(".")[1] for key in results.swept if key.startswith("algo.")}) > 1:
        return None  # every setting of one method against every setting of another is too many rows to read
    first, *others = runs.algo.unique()
    table = pd.concat([paired_differences(runs, first, other, results.metric, results.swept) for other in others])
    shown = table[["against", *results.swept]].rename(columns=short_key).assign(seeds=table.n)
    shown[f"{first} minus it"] = list(map(plus_or_minus, table.difference, table.high - table.difference))
    shown[f"{first} ahead in"] = [f"{share:.0%}" if pd.notna(share) else None for share in table.wins]
    return text_rows(shown)


def _settings(results: Results) -> dict[str, list[tuple[str, str]]]:
    """For the problem, the log and each algorithm: every setting, with each value that it took."""
    values: dict[str, dict[str, dict[str, None]]] = {}
    for run_id in results.runs.drop_duplicates(["algo", *results.swept]).run_id:
        record = results.records[run_id]
        for key in setting_keys(record):
            owner = f"algo.{record.algo}" if key.startswith("algo.") else key.partition(".")[0]
            if not key.endswith("_partial_"):
                name = key.removeprefix(f"{owner}.")
                values.setdefault(owner, {}).setdefault(name, {})[str(setting(record, key))] = None
    return {
        owner: [(name, ", ".join(list(taken)[:12]) + ", ..." * (len(taken) > 12)) for name, taken in keys.items()]
        for owner, keys in values.items()
    }
