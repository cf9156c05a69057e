"""A time column as numbers."""

import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from offce.common.errors import InputError
from offce.common.types import Floats
from offce.tables.cells import MISSING, parse_numbers, refuse_rows

CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
FORMS = [f"%d{sign}%m{sign}{year}{clock}" for sign in "/.-" for year in ("%Y", "%y") for clock in CLOCKS]
FORMS += [form.replace("%d", "#").replace("%m", "%d").replace("#", "%m") for form in FORMS if "." not in form]
FORMS += ["%d-%b-%y", "%d %b %y", "%H:%M:%S", "%H:%M"]


def times(column: pd.Series, decimal: str | None, order: str | None) -> Floats:
    """Dates become seconds. `order` is day_first or month_first, if the user has said."""
    if column.dtype.kind in "Mm":
        return _seconds(column)
    values, unreadable = parse_numbers(column.head(100), decimal)
    if not unreadable.any() and not (parsed := parse_numbers(column, decimal))[1].any():
        return parsed[0]
    text = column.astype("string").str.strip()
    text = text.mask(text.str.lower().isin([*MISSING, "nat"]))
    first, readings, faults = text.dropna().iloc[0], {}, text.notna()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a guess that does not have the day where it was asked to
        guesses = [guess_datetime_format(first, dayfirst) for dayfirst in (False, True)]
    for form in dict.fromkeys(["ISO8601", *filter(None, guesses), *FORMS]):
        if form.startswith("%Y") and _day_first(form):
            continue
        if pd.notna(pd.to_datetime(first, format=form, errors="coerce", utc=True)):
            dates = pd.to_datetime(text, format=form, errors="coerce", utc=True)
            faults = min(faults, dates.isna() & text.notna(), key=lambda failed: failed.sum())
            if dates.count() == text.count():
                readings[form] = _seconds(dates)
                if form == "ISO8601":
                    break
    refuse_rows(column, faults.to_numpy(bool), "write every time alike, such as 2024-01-31, or --ignore the column")
    values, *others = readings.values()
    if any(not np.array_equal(values, other, equal_nan=True) for other in others):
        dotted = all("%d.%m" in form or "%m.%d" in form for form in readings)  # dots always have the day first
        if order is None and not dotted:
            raise InputError(f"{column.name} has dates like {first}; add --dates day_first or --dates month_first")
        return next(
            (seconds for form, seconds in readings.items() if _day_first(form) == (order != "month_first")), values
        )
    return values


def _day_first(form: str) -> bool:
    return 0 <= form.find("%d") < form.find("%m")


def _seconds(column: pd.Series) -> Floats:
    return np.asarray((column - column.min()).dt.total_seconds().to_numpy(np.float64, na_value=np.nan))
