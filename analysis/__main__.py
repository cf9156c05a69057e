"""python -m analysis DIR...: rebuild the tables and the report from the stored runs."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from analysis.console import print_summary
from analysis.merging import gather
from analysis.paper import write_paper
from analysis.records import Folder
from analysis.report import rebuild
from analysis.summary import readable
from analysis.tables import to_latex, to_markdown
from analysis.terminal import plain_console
from offce.common.errors import InputError, exit_status, note

TEXT_WIDTH = 5.5  # inches


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    if len(given.folders) > 1 and not given.out:
        raise InputError("several folders are merged into one; name that with --out DIR")
    if not given.paper and (given.width or given.style or given.names):
        raise InputError("--width, --style and --names are for a paper's files; add --paper DIR")
    sources = [Folder(path) for path in given.folders]
    for source in sources:
        source.require_results()
    folder = Folder(given.out or given.folders[0])
    with folder.locked(lambda: plain_console(stderr=True).print(f"Waiting for a sweep writing in {folder.path}")):
        others = [source for source in sources if source.path.resolve() != folder.path.resolve()]
        gather(folder, [*others, *(shard for source in sources for shard in source.shards())])
        results = rebuild(folder)
    if given.table:
        write = to_markdown if given.table == "markdown" else to_latex
        print(*(write(readable(results.only(name))) for name in results.experiments), sep="\n", end="")
    else:
        print_summary(results)
    if given.paper:
        width = TEXT_WIDTH if given.width is None else given.width
        for path in write_paper(results, given.paper, width, given.style, given.names):
            note(f"Wrote {path}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m analysis", description="Rebuild a sweep's tables and report.")
    parser.add_argument("folders", nargs="+", metavar="DIR", help="a sweep's results folder; its shards are merged")
    parser.add_argument("--out", metavar="DIR", help="the folder into which several are merged")
    parser.add_argument("--table", choices=["markdown", "latex"], help="print the tables in this form")
    parser.add_argument("--paper", type=Path, metavar="DIR", help="write PDF figures and LaTeX tables there")
    parser.add_argument("--width", type=float, metavar="INCHES", help=f"of those figures (default {TEXT_WIDTH})")
    parser.add_argument("--style", type=Path, metavar="FILE", help="a matplotlib style file of rcParams for them")
    parser.add_argument("--names", type=Path, metavar="FILE", help="a YAML file of names to show, such as bc: BC")
    return parser


if __name__ == "__main__":
    sys.exit(exit_status(main))
