"""The top-level config keys, checked. conf/config.yaml gives their defaults and says what they mean."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from offce.common.errors import InputError, suggest
from offce.common.types import Count, Natural, NonNegative, Positive
from offce.logs.options import ReadOptions
from sweeps.targets import describe

MAX_LOG_LENGTH = 50_000_000
MAX_SEED = 2**62

Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        flags = {name for name, field in cls.model_fields.items() if field.annotation is bool}
        return {
            key: f"<{value}>" if type(value) is bool and key not in flags else value for key, value in content.items()
        }


class LogSettings(_Section, ReadOptions):
    length: Annotated[Count, Field(le=MAX_LOG_LENGTH)] | None
    path: Text | None
    by: Text | None = None


class RaySettings(_Section):
    mode: Literal["local", "off", "cluster"]
    workers: Count | None = None
    address: Text | None = None


class Seeds(_Section):
    seed: Annotated[Natural, Field(le=MAX_SEED)]
    seeds: Count

    @property
    def seed_range(self) -> range:
        return range(self.seed, self.seed + self.seeds)


class TuneSettings(Seeds):
    grid: dict[str, Any]
    ranges: dict[str, Any] = {}
    trials: Count = 20
    sampler: Literal["tpe", "random"] = "tpe"
    by: Literal["true_score", "held_out"] | None = None


class Resources(_Section):
    cpus: Count = 1
    gpus: NonNegative = 0.0


class ReportSettings(_Section):
    title: Text | None
    about: Text
    figures: list[
        Literal[
            "values",
            "policies",
            "visits",
            "landscape",
            "evidence",
            "ratios",
            "bounds",
            "headlines",
            "costs",
            "convergence",
            "aggregates",
        ]
    ]
    metric: Literal[
        "true_objective",
        "true_value",
        "gain_share",
        "realised_share",
        "value_share",
        "true_judged",
        "judged_share",
        "true_return",
        "normalised_score",
        "rank_correlation",
        "regret",
        "estimation_error",
        "estimate",
        "improved",
        "peak_memory_mb",
        "optimum_distance",
    ]


class Settings(Seeds):
    out: Text | None
    algos: Annotated[Names, Field(min_length=1)]
    verdicts: Names
    budget: Count | None
    log: LogSettings
    grid: dict[str, Any]
    tune: TuneSettings
    shard: Text | None = None
    resources: dict[str, Resources] = {}
    time_limit: Annotated[Positive, Field(le=1e8)] | None
    measure_memory: bool
    dry_run: bool
    keep_stale: bool
    include: Names
    report: ReportSettings
    ray: RaySettings
    problem: dict[str, Any] | None = None
    algo: dict[str, Any]

    @property
    def part(self) -> tuple[int, int] | None:
        """The shard's number, from 1, and how many there are."""
        if self.shard is None:
            return None
        given = re.fullmatch(r"(\d{1,9})/(\d{1,9})", self.shard)
        if not (given and 1 <= int(given[1]) <= int(given[2])):
            raise InputError(f"shard={self.shard} is no part of a sweep; write one from 1/20 to 20/20, or the like")
        return int(given[1]), int(given[2])

    @classmethod
    def checked(cls, config: dict[str, Any]) -> Self:
        try:
            settings = cls.model_validate(config)
        except ValidationError as error:
            fault = error.errors()[0]
            *parents, key = map(str, fault["loc"])
            where = ".".join([*parents, key])
            if fault["type"] == "missing":
                raise InputError(f"{where} has no value; give it one") from None
            if fault["type"] != "extra_forbidden":
                raise InputError(describe(error, where)) from None
            section: Any = cls.model_fields[parents[0]].annotation if parents else cls
            fix = suggest(key, (Resources if parents[:1] == ["resources"] else section).model_fields)
            inside = f"; or write problem.{key} or log.{key}" * (not parents and not fix.endswith("?"))
            raise InputError(f"unknown key {where}; {fix}{inside}") from None
        ray = settings.ray
        if ray.address and ray.mode != "cluster":
            raise InputError("ray.address is for a cluster; add ray=cluster")
        if ray.workers and ray.mode != "local":
            raise InputError(f"ray.workers is for ray=local, not ray={ray.mode}; remove it")
        if settings.part and not settings.out:
            raise InputError("the shards of a sweep must share a folder; add out=DIR")
        for name in settings.resources.keys() - settings.algo.keys():
            raise InputError(f"resources.{name} names no method; {suggest(name, settings.algo)}")
        return settings
