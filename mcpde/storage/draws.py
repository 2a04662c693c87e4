"""Raw draws as files."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpde.atomic import replacing
from mcpde.storage.columns import ROWS_AT_ONCE
from mcpde.storage.run_report import FORMAT_VERSION
from mcpde.storage.text import csv_line

if TYPE_CHECKING:
    from mcpde.models.sampling import Sampled

DRAW_SUFFIXES = (".csv", ".npy", ".npz")


def write_draws(path: Path, sampled: "Sampled") -> None:
    """One row for each draw. A profile has one for each draw and moment in .csv, and a middle axis in .npy."""
    assert sampled.kept
    state, profile = sampled.kept.state, sampled.posed.sampler.moments or {}
    with replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npz":
            arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, **profile, **state}
            np.savez(file, **arrays)
        elif path.suffix.lower() == ".npy":
            np.save(file, np.stack(list(state.values()), axis=-1))
        else:
            shape = next(iter(state.values())).shape
            labels: dict[str, Any] = {"draw": np.arange(1, shape[0] + 1)[:, None], **profile} if profile else {}
            columns = [np.broadcast_to(column, shape).ravel() for column in (*labels.values(), *state.values())]
            file.write((csv_line([*labels, *state]) + "\n").encode())
            for first in range(0, math.prod(shape), ROWS_AT_ONCE):
                rows = zip(*(column[first : first + ROWS_AT_ONCE].tolist() for column in columns), strict=True)
                file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())
