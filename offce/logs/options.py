"""How to read a log. Each field is a keyword of read_log, a flag of the commands, and a `log.*` key of a sweep."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from offce.errors import InputError, suggest


def _listed(value: Any) -> list[str]:
    return [str(name) for name in ([value] if isinstance(value, str | int) else value)]


Name = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
Names = Annotated[list[str], BeforeValidator(_listed)]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    state: Names | None = Field(None, description="the state's columns; a name can be a pattern, like 'sensor_*'")
    next_state: Names | None = Field(None, description="the next state's columns, in the same order")
    action: Names | None = Field(None, description="the action's column, or several for a continuous vector")
    reward: Name | None = Field(None, description="the reward's column")
    cost: Name | None = Field(None, description="a column to minimise, in place of a reward")
    propensity: Name | None = Field(None, description="the probability or density of the logged action")
    log_propensity: Name | None = Field(None, description="its logarithm, in place of it")
    episode: Name | None = Field(None, description="the episode's name or number")
    time: Name | None = Field(None, description="numbers or dates, by which to order rows and find gaps")
    terminated: Name | None = Field(None, description="true where nothing follows the row")
    truncated: Name | None = Field(None, description="true where the episode was cut short")
    done: Name | None = Field(None, description="true where the episode ended, for either reason")
    ignore: Names | None = Field(None, description="columns to pass over, though their names are recognised")
    categorical: Names | None = Field(None, description="state columns whose numbers are only names")
    action_kind: Literal["labels", "continuous"] | None = Field(None, description="what whole-numbered actions are")
    ends: Literal["terminated", "truncated"] | None = Field(None, description="what an unexplained episode end is")
    one_step: bool = Field(False, description="every row is a decision with no future, as in a bandit")
    encoding: str | None = Field(None, description="of a text file, such as cp1250")
    decimal: Literal[".", ","] | None = Field(None, description="the decimal sign, where 1,234 is ambiguous")
    dates: Literal["day_first", "month_first"] | None = Field(None, description="where 01/02/2024 is ambiguous")
    sheet: Name | None = Field(None, description="which sheet of a workbook")
    max_megabytes: int = Field(1000, gt=0, description="the most to read, once decompressed (default 1000)")

    @classmethod
    def checked(cls, options: dict[str, Any]) -> Self:
        for name in options.keys() - cls.model_fields.keys():
            raise InputError(f"unknown option {name}; {suggest(name, cls.model_fields)}")
        try:
            return cls.model_validate(options)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{fault['loc'][0]} is wrong: {fault['msg']} (got {fault['input']!r:.60})") from None
