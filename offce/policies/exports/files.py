"""Which kind of export a file's name asks for."""

from pathlib import Path

from offce.common.errors import InputError
from offce.policies.exports.inputs import refuse_rule, remarks
from offce.policies.policy import Policy

KINDS = ".onnx", ".py", ".sql", ".xlsx"


def exported(
    policy: Policy, file: Path, precision: str | None = None, rows: int | None = None
) -> tuple[str | bytes, list[str]]:
    """The file's content, and a few lines about it."""
    if (kind := file.suffix.lower()) not in KINDS:
        raise InputError(f"name a file that ends in {', '.join(KINDS[:-1])} or {KINDS[-1]}, not {file}")
    if (precision and kind != ".onnx") or (rows and kind != ".xlsx"):
        raise InputError("--precision is for an .onnx file, and --rows for an .xlsx one; leave it out")
    refuse_rule(policy)
    if kind == ".py":
        from offce.policies.exports.python_code import python_module

        return python_module(policy), remarks(policy)
    if kind == ".sql":
        from offce.policies.exports.sql import sql_query

        return sql_query(policy), ["It reads a table called states.", *remarks(policy)]
    if kind == ".xlsx":
        from offce.policies.exports.workbook import ROWS, workbook

        return workbook(policy, rows or ROWS), remarks(policy)
    try:
        from offce.policies.exports.onnx_file import onnx_model
    except ModuleNotFoundError:
        raise InputError("export needs the onnx package; run pip install onnx") from None
    model = onnx_model(policy, None if precision is None else precision == "double")
    return model.SerializeToString(), [model.doc_string]


def refuse_to_replace(file: Path) -> None:
    """A slip must not replace a user's own code or workbook. An earlier export of code may go."""
    if file.is_file() and file.suffix.lower() != ".onnx":
        with file.open("rb") as opened:
            if b"A policy from offce" not in opened.read(30):
                raise InputError(f"{file} already exists, and may hold work of yours; name a new file, or remove it")
