"""A historian's export, with a row for each tag and time, as a table with a column for each tag."""

import numpy as np
import pandas as pd

from offce.common.categories import loose_key
from offce.common.errors import InputError
from offce.common.types import Flags, Ints
from offce.tables.cells import refuse_rows
from offce.tables.formats import CELL_BYTES, refuse_size
from offce.tables.options import FileOptions
from offce.tables.table import Table, refuse_width
from offce.tables.times import kind_of, times

TAGS = ("tag", "tagname", "tagid", "entityid", "point", "pointname", "sensor", "signal", "variable", "metric", "name")
VALUES = ("value", "val", "reading", "state")
TIMES = ("timestamp", "time", "datetime", "date", "t")
QUALITIES = ("quality", "opcquality", "status", "good", "questionable")
ASIDES = ("unit", "units", "uom", "description", "file", "substituted", "annotated")
OPC_GOOD = 0xC0  # the top two bits of a quality in OPC DA; OPC UA has 0 in its own top two
TIME = "timestamp"


def by_tag(table: Table, options: FileOptions) -> Table:
    """Each reading holds until its tag's next, since historians log only changes. Any other table comes back as it is.

    A table is taken for such an export if the user names its tags, or if it has no column that one would lack.
    """
    tag, value = _column(table, options.tag, "--tag", TAGS), _column(table, options.tag_value, "--tag-value", VALUES)
    series = table.select(options.verbatim(), "--episode") if tag else []
    others = [name for name in table.names if name not in (tag, value, *series)]
    dated = [name for name in others if _key(name) in TIMES or kind_of(table.frame[name])] if tag and value else []
    if not options.tag and not options.tag_value:
        plain = all(name in dated or _key(name) in QUALITIES + ASIDES for name in others)
        if not (dated and plain) or any(table.find(name, loosely=True) for name in options.actions()):
            return table
    if not (tag and value and dated):
        raise InputError("a log with a row for each tag needs the columns --tag and --tag-value, and one of times")

    frame, notes = table.frame, table.notes
    kinds = [kind_of(frame[name]) for name in dated[:2]]
    stamps = dated[:2] if set(kinds) == {"date", "clock"} else dated[:1]
    time = times([frame[name] for name in stamps], table.decimal, options.dates)
    refuse_rows(frame[stamps[0]], np.isnan(time.values), "give each reading its time")
    refuse_rows(frame[tag], frame[tag].isna().to_numpy(), "give each reading its tag")
    cells = frame[value]
    for name in (name for name in others if _key(name) in QUALITIES):
        if (bad := _is_bad(frame[name], _key(name))).any():
            notes.append(f"Readings that {name} marks as not good, and that count as missing: {bad.sum():,}.")
            cells = cells.mask(bad)

    keys = frame[series].assign(**{TIME: time.dates(time.values) if time.origin is not None else time.values})
    moments = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    wide = keys.iloc[np.unique(moments, return_index=True)[1]].reset_index(drop=True)
    tags = frame[tag].astype("string").str.strip()
    refuse_width(tags.nunique())
    refuse_size(CELL_BYTES * len(wide) * tags.nunique(), options.max_megabytes)
    owners = wide.groupby(series, dropna=False).ngroup().to_numpy() if series else np.zeros(len(wide), int)
    columns = [
        _held(cells.iloc[rows], moments[rows], owners, name) for name, rows in tags.groupby(tags).indices.items()
    ]
    notes.append(f"Read in long form: each {tag} is a column, whose {value} holds until its next.")
    return Table(pd.concat([wide, *columns], axis=1), notes, table.decimal, {"tags": [tag]})


def _key(name: str) -> str:
    return loose_key(name).replace(" ", "")


def _column(table: Table, given: str | None, flag: str, usual: tuple[str, ...]) -> str | None:
    if given:
        return table.select([given], flag)[0]
    by_key = {_key(name): name for name in table.names}
    return next((by_key[key] for key in usual if key in by_key), None)


def _is_bad(column: pd.Series, key: str) -> Flags:
    """By a word, by true or false, or by an OPC code. An empty cell says nothing against a reading."""
    text = column.astype("string").str.strip().str.lower().dropna()
    numbers = pd.to_numeric(text, errors="coerce")
    if key in ("good", "questionable") or text.isin(["true", "false"]).all():
        good = text.isin(["true", "1", "1.0", "yes"]) != (key == "questionable")
    elif numbers.notna().all():
        codes = numbers.to_numpy(np.float64).clip(0, 2**32).astype(np.int64)
        opc = codes & OPC_GOOD == OPC_GOOD
        good = pd.Series(opc if opc.any() else codes == np.bincount(codes.clip(max=256)).argmax(), text.index)
    else:
        good = text.str.match(r"good|ok|valid|normal")
        if not good.any():
            refuse_rows(column, column.notna().to_numpy(), "write good qualities as Good, or rename the column")
    return ~good.reindex(column.index, fill_value=True).to_numpy(bool)


def _held(cells: pd.Series, moments: Ints, owners: Ints, name: object) -> pd.Series:
    """One tag's reading at each moment. `owners` says which series a moment is of."""
    pairs = pd.DataFrame({"moment": moments, "cell": cells.astype("string").to_numpy()})
    clashes = pairs.duplicated("moment") & ~pairs.duplicated()
    fix = f"{name} has another reading at that time; remove one, write the times in UTC, or give --episode"
    refuse_rows(cells, clashes.to_numpy(), fix)
    order = np.argsort(moments, kind="stable")
    latest = np.searchsorted(moments[order], np.arange(len(owners)), side="right") - 1
    known = (latest >= 0) & (owners[moments[order][latest]] == owners)
    return cells.iloc[order[latest]].reset_index(drop=True).where(known).rename(str(name))
