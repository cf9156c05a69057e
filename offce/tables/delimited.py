"""CSV and its relatives, as spreadsheets and people save them."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from mmap import mmap

import numpy as np
import pyarrow as pa
import pyarrow.csv

from offce.common.errors import InputError
from offce.tables.table import Table, header_row

Content = bytes | mmap
DELIMITERS = "\t;|,"  # a tie goes to the first: commas inside numbers can look like columns
SAMPLE_BYTES, SAMPLE_ROWS = 2_000_000, 200
MAX_COLUMNS, BLOCK = 5000, 1 << 20
TRUE, FALSE = ["True", "true", "TRUE"], ["False", "false", "FALSE"]
MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def as_utf8(content: Content, encoding: str | None, notes: list[str]) -> Content:
    encoding = next((name for mark, name in MARKS.items() if content[:4].startswith(mark)), encoding)
    if encoding is None and 0 in content[:2] and content[:200].count(0) > len(content[:200]) // 4:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        if encoding is not None or np.frombuffer(content, np.uint8).max(initial=0) > 127:
            content = str(content, encoding or "utf-8").removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(f"there is no encoding called {encoding}; try cp1252, cp1250 or shift_jis") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"it is not {encoding} text; give another --encoding, or save it as UTF-8") from None
        notes.append("The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.")
        content = str(content, "cp1252", errors="backslashreplace").encode()
    if 0 in content[:SAMPLE_BYTES]:
        raise InputError("it is not text, nor any format that offce reads; save it as CSV or Parquet")
    return content


def read_delimited(content: Content, decimal: str | None, notes: list[str]) -> Table:
    """`content` is UTF-8."""
    lines = list(islice(io.StringIO(content[:SAMPLE_BYTES].decode(errors="ignore"), newline=""), SAMPLE_ROWS))
    try:
        delimiter = max(DELIMITERS, key=lambda sign: _regularity(list(csv.reader(lines, delimiter=sign))))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows, line_numbers = zip(*((row, reader.line_num) for row in reader), strict=True)
    except csv.Error as error:
        raise InputError(f"it is not a table ({error}); look for an unclosed quote") from None
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError("it is empty; it needs a header row and a row for each step")
    top = header_row(rows)
    names, sample = rows[top], [row for row in rows[top + 1 :] if len(row) == len(rows[top])]
    if len(names) > MAX_COLUMNS:
        raise InputError(f"it has {len(names):,} columns, over the limit of {MAX_COLUMNS:,}; keep only those you need")
    if titles := sum(any(map(str.strip, row)) for row in rows[:top]):
        notes.append(f"Lines above the header passed over: {titles}.")
    if decimal is None and delimiter == ";" and any(re.fullmatch(r"-?[\d.]+,\d+", c) for row in sample for c in row):
        decimal = ","
    start = len("".join(lines[: line_numbers[top]]).encode())
    # 007 is a name, not the number 7.
    padded = {str(i): pa.string() for row in sample for i, cell in enumerate(row) if re.fullmatch(r"0\d+", cell)}
    table = _parse(content, start, len(names), delimiter, decimal or ".", padded, line_numbers[top])
    frame = table.to_pandas(split_blocks=True, self_destruct=True)
    return Table(frame.set_axis(names, axis=1), notes, decimal)


def _regularity(rows: list[list[str]]) -> int:
    """How many rows share the commonest width above one."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _parse(
    content: Content, start: int, width: int, delimiter: str, decimal: str, types: dict[str, pa.DataType], above: int
) -> pa.Table:
    names, faults = list(map(str, range(width))), []
    if not re.compile(rb"\S").search(content, start):
        return pa.table({name: [] for name in names})

    def on_ragged(row: pyarrow.csv.InvalidRow) -> str:
        if not row.text.strip(f" \t\x1a{delimiter}"):
            return "skip"
        faults.append(f"the line {row.text[:60]!r} (near line {above + row.number}) has {row.actual_columns} cells")
        return "error"

    # Only an empty cell is missing here: NA and None can be the names of actions.
    cells = {"null_values": [""], "strings_can_be_null": True, "true_values": TRUE, "false_values": FALSE}

    body, quoted = pa.py_buffer(content)[start:], content.find(b'"', start) >= 0

    def read(part: pa.Buffer, types: dict[str, pa.DataType], careful: bool = False) -> pa.Table:
        """Only one thread can count lines, so a careful reading is slower."""
        block, handler = (16 * BLOCK, on_ragged) if careful else (BLOCK, None)
        return pyarrow.csv.read_csv(
            pa.BufferReader(part),
            pyarrow.csv.ReadOptions(use_threads=not careful, column_names=names, block_size=block),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, invalid_row_handler=handler),
            pyarrow.csv.ConvertOptions(column_types=types, decimal_point=decimal, **cells),
        )

    with suppress(pa.ArrowInvalid):  # if the first lines' types fit all, no text need be kept while reading
        first = read(body[: max(content.rfind(b"\n", start, start + BLOCK) - start, 0)], types).schema
        return read(body, {field.name: field.type for field in first if field.type != pa.null()})
    with suppress(pa.ArrowInvalid):
        return read(body, types)
    try:
        return read(body, types, careful=True)
    except pa.ArrowInvalid as error:
        fault = f"{faults[0]} where the header has {width}" if faults else " ".join(str(error).split())[:160]
        raise InputError(f"{fault}; mend or remove that line") from None
