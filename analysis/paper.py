"""A sweep's figures and tables, as files for a paper."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import yaml

from analysis.figures import plots
from analysis.latex import latex_table
from analysis.results import Results
from offce.common.errors import InputError
from offce.common.files import write_whole


def file_name(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name)[:200]


def write_paper(results: Results, folder: Path, width: float, style: Path | None, names: Path | None) -> list[Path]:
    """A PDF of each figure, and a LaTeX table of each experiment's metric."""
    shown, paths = _names_in(names), []
    for plot in plots(results, width=width, rc=_rc_in(style), names=shown):
        paths.append(folder / f"{file_name(plot.name)}.pdf")
        plot.save(paths[-1])
    for part in map(results.only, results.experiments):
        if len(part.ok):
            paths.append(folder / f"{file_name(next(iter(part.experiments)))}.tex")
            write_whole(paths[-1], latex_table(part.ok, part.metric, part.swept, names=shown))
    return paths


def _rc_in(path: Path | None) -> Mapping[Any, Any]:
    try:
        return mpl.rc_params_from_file(path, fail_on_error=True, use_default_template=False) if path else {}
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}); give a matplotlib style file") from None


def _names_in(path: Path | None) -> dict[str, str]:
    try:
        names = yaml.load(path.read_bytes(), yaml.BaseLoader) if path else {}  # which keeps 0.10 and no as text
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"cannot read {path} ({' '.join(str(error).split())[:200]}); give a YAML file") from None
    if not isinstance(names, dict) or not all(isinstance(name, str) for name in names.values()):
        raise InputError(f"{path} should have a line for each name, such as offce_model: Ours")
    return names
