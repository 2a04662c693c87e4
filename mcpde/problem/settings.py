"""The [solver] table, which is also the flags of a command."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field

from mcpde.schema import Table, check

Sampling = Literal["auto", "independent", "balanced", "guided", "splitting"]


class Settings(Table):
    samples: int | None = Field(None, ge=2, le=10**18)
    rtol: float | None = Field(None, gt=0)
    atol: float | None = Field(None, gt=0)
    seed: int | None = Field(None, ge=0)
    threads: int | None = Field(None, ge=1, le=4096)
    max_seconds: float | None = Field(None, gt=0)
    kernel: str = "auto"
    method: str | None = None
    sampling: str = "auto"  # one of Sampling, or the name of a plugin's estimator
    guide: Any = None  # an expression or a function, about proportional to the answer
    options: dict[str, Any] = Field(default_factory=dict)
    checkpoint: Path | None = None
    scheduler: Any = None  # an address, 'local', or a Dask Client

    @property
    def names_estimator(self) -> bool:
        return self.sampling not in get_args(Sampling)

    def overridden(self, flags: Mapping[str, Any]) -> "Settings":
        """These settings, with every flag that is not None taking precedence."""
        given = {name: value for name, value in flags.items() if value is not None}
        if isinstance(given.get("options"), dict):
            given["options"] = self.options | given["options"]
        return check(Settings, {name: getattr(self, name) for name in self.model_fields_set} | given)


def read_settings(table: Any) -> Any:
    """Accepts the flags' own spelling, such as max-seconds, as keys."""
    for key in ("checkpoint", "scheduler"):
        if isinstance(table, dict) and key in table:  # a file from elsewhere must not write files or open connections
            raise ValueError(f"{key} belongs to a run and not to its problem; give it as --{key}, or as {key}=")
    return {key.replace("-", "_"): value for key, value in table.items()} if isinstance(table, dict) else table
