"""The checks of a reader."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, described
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import Reader, ReadOptions, read_region
from mcpde.geometry.readers.base import as_region
from mcpde.geometry.solids.solid import Solid
from mcpde.schema import check
from mcpde.testing.findings import SKIP, Effort, Failure, Finding

JUNK = {"an empty file": b"", "a file of prose": b"This is no geometry.\n", "a binary file": bytes(range(256)) * 4}
CUTS = 16


def reader_findings(kind: type[Reader], examples: Sequence[Path], effort: Effort) -> Iterator[Finding]:
    for path in examples:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file; give a good file of this format")
    for suffix in kind.suffixes:
        yield from effort.run(f"bad files: {suffix}", _refuses_junk, kind, suffix)
    for path in examples:
        yield from effort.run(f"reads: {path.name}", _reads, kind, path)
        yield from effort.run(f"damaged: {path.name}", _survives_damage, kind, path)
    if not examples:
        yield Finding(SKIP, "reads", "no example was given; name a good file")


def _reads(kind: type[Reader], path: Path) -> str:
    first, second = (read_region(path, check(ReadOptions, {}), [kind]) for _ in range(2))
    if not np.array_equal(_pieces(first), _pieces(second)):
        raise Failure("two readings differ; let a reading depend on the file alone")
    for label, mask in first.labels.items():
        if np.shape(mask) != (len(_pieces(first)),) or np.asarray(mask).dtype != bool:
            raise Failure(f"the label {label!r} should be an array of booleans, one for each of region.edges")
    doubled = read_region(path, check(ReadOptions, {"scale": 2}), [kind])
    if not np.allclose(np.ptp(doubled.bounds, axis=0), 2 * np.ptp(first.bounds, axis=0), atol=0):
        raise Failure("scale = 2 does not double its size; leave scale and flip_y to mcpde")
    if isinstance(first, Solid):
        return f"volume {first.volume:.6g}, {first.parts} part(s), {len(first.triangles):,} triangles"
    return f"area {first.area:.6g}, {first.parts} part(s), {first.holes} hole(s), {len(first.edges):,} edges"


def _pieces(region: Region | Solid) -> Floats:
    return region.corners if isinstance(region, Solid) else region.edges


def _is_refused(kind: type[Reader], path: Path, what: str) -> bool:
    """The reader is called directly, since `read_region` would word a crash for it."""
    try:
        found: Any = kind().read(path, check(ReadOptions, {}))
        region = as_region(found)
    except InputError:
        return True
    except Exception as error:
        raise Failure(
            f"on {what} it raised {described(error)}; raise InputError, with the cause and the remedy"
        ) from error
    if region is None:
        raise Failure(f"on {what} it returned a {type(found).__name__}; return a geometry, or raise InputError")
    return False


def _refuses_junk(kind: type[Reader], suffix: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"bad{suffix}")
        for what, content in JUNK.items():
            path.write_bytes(content)
            if not _is_refused(kind, path, what):
                raise Failure(f"it found a region in {what}; raise InputError")
    return "empty, prose and binary files are refused"


def _survives_damage(kind: type[Reader], example: Path) -> str:
    """A damaged file may still hold a region, but it must not crash the reader."""
    content, refused = example.read_bytes(), 0
    with tempfile.TemporaryDirectory() as folder:
        for companion in example.parent.iterdir():
            if companion.stem == example.stem and companion.is_file():
                shutil.copyfile(companion, Path(folder, companion.name))
        path = Path(folder, example.name)
        for at in (len(content) * cut // (CUTS + 1) for cut in range(1, CUTS + 1)):
            copies = {"cut short": content[:at], "with a ? put in": content[:at] + b"?" + content[at + 1 :]}
            for how, damaged in copies.items():
                path.write_bytes(damaged)
                refused += _is_refused(kind, path, f"a copy {how} at byte {at}")
    return f"{refused} of {2 * CUTS} copies are refused, and the rest are read"
