"""How to open a file, where its content does not say."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field

Name = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]


class FileOptions(BaseModel):
    encoding: str | None = Field(None, description="of a text file, such as cp1250")
    decimal: Literal[".", ","] | None = Field(None, description="the decimal sign, where 1,234 is ambiguous")
    dates: Literal["day_first", "month_first"] | None = Field(None, description="where 01/02/2024 is ambiguous")
    sheet: Name | None = Field(None, description="which sheet of a workbook")
    max_megabytes: int = Field(1000, gt=0, description="the most to read, once decompressed (default 1000)")
