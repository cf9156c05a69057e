"""What an author changes in a figure: its width, its rcParams and the names that it shows."""

import re
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from analysis.figures.style import Style
from analysis.summary import LABELS, short_key
from offce.common.errors import InputError

WIDTHS = 2, 50  # inches
POINTS, LETTER = 72, 0.52  # in an inch; and a letter's usual width, as a share of the font's size
PARTS = re.compile(r"(\n|, | = )")  # of a title


def style_of(width: float | None, rc: Mapping[str, Any]) -> Style:
    if width is not None and not WIDTHS[0] <= width <= WIDTHS[1]:
        raise InputError(f"a figure's width is in inches, from {WIDTHS[0]} to {WIDTHS[1]}, and not {width:g}")
    try:
        given: dict[Any, Any] = dict(mpl.RcParams(rc))
    except (KeyError, ValueError) as error:
        raise InputError(f"rc is wrong: {error.args[0]}") from None
    now, usual = mpl.rcParams, mpl.rcParamsDefault
    changed = {str(key): now[key] for key in now if key != "backend" and now[key] != usual[key]}  # that would start it
    return Style(width, changed | given)


def renamed(figure: Figure, names: Mapping[str, str]) -> Figure:
    """Changed in place. Only the new names are read as mathematics."""
    if not names:
        return figure
    shown = _by_label(names)

    def new(text: str) -> str:
        parts = [text] if text in shown else PARTS.split(text)
        if not shown.keys() & parts:
            return text
        return "".join(shown.get(part, part.replace("$", r"\$")) for part in parts)

    for axis in figure.findobj(Axis):
        labels = axis.get_major_formatter().format_ticks(list(places := axis.get_majorticklocs()))
        if shown.keys() & labels:
            axis.set_ticks(places, [shown.get(each, each.replace("$", r"\$")) for each in labels], parse_math=True)
    ticks = {label for axis in figure.findobj(Axis) for label in axis.get_ticklabels()}
    for text in set(figure.findobj(Text)) - ticks:
        if (changed := new(text.get_text())) != text.get_text():
            text.set(text=changed, parse_math=True)
    return figure


def uncrowded(figure: Figure) -> Figure:
    """With the words under an axis tilted, where they would run together."""
    for axes in figure.axes:
        labels, room = axes.get_xticklabels(), POINTS * figure.get_figwidth() * axes.get_position().width
        words = [label for label in labels if re.search("[A-Za-z]{2}", label.get_text())]
        if words and max(len(word.get_text()) * float(word.get_fontsize()) for word in words) * LETTER > room / len(
            labels
        ):
            for label in labels:
                label.set(rotation=25, ha="right", rotation_mode="anchor")
    return figure


def _by_label(names: Mapping[str, str]) -> dict[str, str]:
    """By each way in which a figure spells the name."""
    shown: dict[str, str] = {}
    for key, name in ((str(key), str(name)) for key, name in names.items()):
        if name.count("$") % 2 == 0 and "$" in name and not mpl.rcParams["text.usetex"]:
            try:
                MathTextParser("path").parse(name)
            except ValueError:
                raise InputError(f"the name {name} is no mathematics that matplotlib reads; mend it") from None
        label = LABELS.get(key, key)
        shown |= dict.fromkeys([key, short_key(key), label, label.capitalize()], name)
    return shown
