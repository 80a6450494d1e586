"""The keys of a scenario file. docs/scenarios.md explains each."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, field_validator, model_validator

from cosim.base.errors import suggest

FORMAT = 1
KINDS = ("model", "fmu", "table", "study", "device")
Tables = dict[str, Any]  # a document as it is read, before its shape is checked


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Run(_Section):
    start: Any = None
    stop: Any = None
    step: Any = None
    timezone: str | None = None
    coupling: str = "gauss-seidel"
    iterate: bool = False
    loop_tolerance: float = 1e-9
    max_iterations: int = 50
    step_tolerance: float | None = None
    extrapolate: bool = False
    threads: int | None = None
    realtime: float | None = None
    overrun: str | None = None
    checkpoint_every: Any = None


class Record(_Section):
    every: Any = None
    signals: list[str] | None = None
    watch: list[str] | None = None
    max_values: float | None = None

    @field_validator("signals", "watch", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


class Data(BaseModel):
    """Its other keys are reading options."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    file: str
    synthetic: bool = False


class Component(BaseModel):
    """A table's other keys are reading options."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    model: str | None = None
    fmu: str | None = None
    table: str | list[str] | None = None
    study: str | None = None
    device: str | None = None
    like: str | None = None
    parameters: dict[str, Any] = {}
    costs: dict[str, Any] | None = None
    names: dict[str, str] = {}
    step: Any = None
    sampled: bool | None = None
    native: bool | None = None
    isolate: bool | None = None
    time_limit: Any = None
    retry: bool | None = None
    thread_safe: bool | None = None
    launcher: Any = None
    interface: str | None = None
    tolerance: float | None = None
    max_step: Any = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        kinds = [kind for kind in KINDS if getattr(self, kind) is not None]
        if self.model_extra and not self.table:
            known = type(self).model_fields
            raise ValueError(
                " ".join(f"{key} is not a known key. {suggest(key, known)}" for key in self.model_extra)
            )
        if len(kinds) != 1 and (kinds or self.like is None):
            found = f"; it has {' and '.join(kinds)}" if kinds else ""
            raise ValueError(f"give exactly one of {', '.join(KINDS)}{found or ', or like'}.")
        if self.table and self.parameters:
            raise ValueError("a table has no parameters. Write reading options beside `table`.")
        return self

    @property
    def table_files(self) -> list[Path]:
        sources = [self.table] if isinstance(self.table, str) else self.table or []
        return [Path(source.partition("#")[0]) for source in sources]


class Connection(_Section):
    source: str = Field(alias="from")
    reduce: str | None = None
    gain: StrictFloat = 1.0
    offset: StrictFloat = 0.0
    ahead: Any = None
    convert: bool = True
    fallback: str | None = None
    optional: bool = False


class Kpi(_Section):
    value: str
    unit: str | None = None


class Event(_Section):
    target: str
    at: Any
    until: Any = None
    set: Any = None
    override: Any = None
    freeze: Any = None
    bias: Any = None
    delay: Any = None
    noise: Any = None
    seed: int = 0


class Document(_Section):
    format: Literal[1] = 1
    base: str | None = None
    run: Run = Field(default_factory=Run)
    record: Record = Field(default_factory=Record)
    data: dict[str, Data] = {}
    components: dict[str, Component] = {}
    swap: dict[str, Component] = {}
    connections: dict[str, Connection] = {}
    events: list[Event] = []
    kpis: dict[str, Kpi] = {}
    economics: dict[str, Any] | None = None

    @field_validator("swap")
    @classmethod
    def _swaps_in_models(cls, swap: dict[str, Component]) -> dict[str, Component]:
        if wrong := [name for name, entry in swap.items() if entry.like or not (entry.fmu or entry.model)]:
            raise ValueError(f"{wrong[0]} needs `fmu` or `model`, and cannot be `like` another.")
        return swap
