"""python -m analysis DIR: rebuild the tables and the report from the stored runs."""

import argparse
import sys

from analysis.console import print_summary
from analysis.records import Folder
from analysis.report import rebuild
from analysis.summary import readable
from analysis.tables import to_latex, to_markdown
from analysis.terminal import plain_console
from offce.common.errors import exit_status


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m analysis", description="Rebuild a sweep's tables and report.")
    parser.add_argument("folder", metavar="DIR", help="a sweep's results folder")
    parser.add_argument("--table", choices=["markdown", "latex"], help="print the tables in this form")
    given = parser.parse_args()
    folder = Folder(given.folder)
    folder.require_results()
    with folder.locked(lambda: plain_console(stderr=True).print(f"Waiting for a sweep writing in {folder.path}")):
        results = rebuild(folder)
    if given.table:
        write = to_markdown if given.table == "markdown" else to_latex
        print(*(write(readable(results.only(name))) for name in results.experiments), sep="\n", end="")
    else:
        print_summary(results)
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
