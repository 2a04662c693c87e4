"""The checks of a sampler."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.errors import InputError
from mcpde.models.model_file import ModelFile, PosedModel
from mcpde.models.sampling import Sampling
from mcpde.plugin.registry import Entry, Registry
from mcpde.plugin.sampler import Sampler
from mcpde.problem.files import naming, read_toml
from mcpde.testing.examples import Example
from mcpde.testing.findings import SKIP, Effort, Finding, check_reproducible
from mcpde.testing.means import LARGEST_BATCH, LIMIT, Means, measure


def sampler_findings(kind: type[Sampler], examples: Sequence[Example], effort: Effort) -> Iterator[Finding]:
    if not (examples := examples or kind.examples):
        raise InputError(
            f"the sampler {kind.name!r} has no examples to be checked on; set some, or give --example MODEL.toml"
        )
    registry = Registry({("sampler", kind.name): Entry("sampler", kind.name, kind.__module__, kind)})
    for number, example in enumerate(examples, 1):
        title = f"example {number}" if isinstance(example, Mapping) else Path(example).name
        with naming(title):
            model, known = _read(example, kind.name)
        measured: list[Means] = []
        for method in kind.methods:
            name = title + f", {method}" * (len(kind.methods) > 1)
            pose = partial(model.pose, model.tables.solver.overridden({"method": method}), registry)
            try:
                with naming(title):
                    sampler = pose().sampler
            except InputError as error:
                if method == kind.methods[0]:
                    raise
                yield Finding(SKIP, f"means: {name}", str(error))
                continue
            yield from effort.run(f"reproducible: {name}", check_reproducible, partial(_sampler, pose), _bits)
            if not sampler.exact and np.isnan(sampler.bias):
                yield Finding(SKIP, f"means: {name}", "its bias is known only from a whole run")
                continue
            yield from effort.run(f"means: {name}", _has_means, pose, known, measured, effort)
        if known is None:
            yield Finding(SKIP, f"known means: {title}", 'it gives none; add the table means, like {"y**2": 0.5}')


def _read(example: Example, name: str) -> tuple[ModelFile, Any]:
    """The table `means`, if there is one, takes the place of query.expect."""
    file = None if isinstance(example, Mapping) else Path(example)
    tables = read_toml(file) if file else dict(example)  # type: ignore[arg-type]
    means = tables.pop("means", None)
    tables["model"] = {"kind": name, **tables.get("model", {})}
    tables["query"] = {**tables.get("query", {}), **({"expect": list(means)} if means else {})}
    known = np.concatenate([np.ravel(value) for value in means.values()]).astype(float) if means else None
    return replace(ModelFile.read(tables), file=file), known


def _sampler(pose: Callable[[], PosedModel]) -> Sampler:
    return pose().sampler


def _bits(sampler: Sampler, generator: np.random.Generator) -> bytes:
    draws = sampler.draw(min(sampler.chunk_size, 256), generator)
    return pickle.dumps([np.asarray(draws.state[name], float).tobytes() for name in sampler.variables])


def _has_means(pose: Callable[[], PosedModel], known: Any, measured: list[Means], effort: Effort) -> str:
    """Without known means, each method is held against the first."""
    posed = pose()
    sampler, names = posed.sampler, [f"E[{', '.join(map(str, about.values()))}]" for about in posed.abouts]
    if known is not None and len(known) != len(names):
        raise InputError(f"means: give {len(posed.moments)} number(s) for each expression, one for each moment")
    draw, bias = partial(Sampling(posed, 0).run, 0), 0.0 if sampler.exact else sampler.bias
    largest = min(sampler.chunk_size, LARGEST_BATCH)
    means = measure(draw, effort, sampler.request.method, None if bias else known, largest=largest)
    measured.append(means := means._replace(stderr=means.stderr + bias / LIMIT))
    if known is not None:
        return means.verdict(known, names)
    if len(measured) == 1:
        return f"{means.samples:,} independent draws of the right shape"
    first = measured[0]
    return (
        means._replace(stderr=np.hypot(means.stderr, first.stderr)).verdict(first.value, names)
        + ", of the first method's"
    )
