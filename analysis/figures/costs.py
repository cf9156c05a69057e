"""What each method used: simulator calls, memory and time."""

from collections.abc import Iterator

from analysis.figures.style import Plot, look, panels
from analysis.results import Results
from analysis.summary import LABELS
from analysis.tables import cell_text


def costs(results: Results) -> Iterator[Plot]:
    runs = results.ok
    names = [n for n in ("simulator_calls", "peak_memory_mb", "search_seconds") if n in runs and runs[n].notna().any()]
    means = runs.groupby("algo", sort=False)[names].mean()
    figure, grid = panels(1, len(names), height=0.3 + 0.28 * len(means), sharey=True)
    for axes, name in zip(grid[0], names, strict=True):
        bars = axes.barh(list(means.index), means[name], color=[look(algo)["color"] for algo in means.index])
        axes.bar_label(bars, [cell_text(float(f"{value:.3g}")) for value in means[name]], padding=3)
        axes.set(title=LABELS[name], xticks=[])
        axes.margins(x=0.2)
        axes.grid(False)
        axes.spines.bottom.set_visible(False)
    grid[0, 0].invert_yaxis()
    caption = (
        "Means over runs. Memory is the most that a method held at once beyond its log, by tracemalloc, on every "
        "tenth seed. Seconds leave out compiling and true scoring."
    )
    yield Plot("costs", caption, figure)
