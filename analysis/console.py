"""Results in a terminal."""

from rich import box
from rich.table import Table

from analysis.results import Results
from analysis.summary import readable, remarks, stop_meanings
from analysis.tables import text_rows
from analysis.terminal import plain_console
from offce.common.errors import printable

MAX_ROWS = 60


def print_summary(results: Results) -> None:
    console = plain_console()
    for name, experiment in results.experiments.items():
        part = results.only(name)
        header, *rows = text_rows(readable(part))
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for heading in header:
            table.add_column(heading, overflow="fold", no_wrap=heading == "algo")
        for row in rows[:MAX_ROWS]:
            table.add_row(*map(printable, row))
        console.print(f"\n{experiment.title}: means over seeds ± 95% interval", style="bold")
        console.print(table, soft_wrap=False)
        if len(rows) > MAX_ROWS:
            console.print(f"... and {len(rows) - MAX_ROWS:,} more rows in summary.csv")
        for line in [*remarks(part), *stop_meanings(part, only_returned=True)]:
            console.print(printable(line))
    for name in results.damaged:
        console.print(f"{name} is damaged and was left out; running its sweep again redoes a damaged run.")
    console.print(f"\nReport: {(results.path / 'report.html').resolve()}")
