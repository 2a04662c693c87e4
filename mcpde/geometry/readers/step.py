"""STEP files, whose faces OpenCASCADE flattens. Coordinates are in the unit that the file declares."""

import importlib.util
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import COARSE_TURN, DEFAULT_TOLERANCE, FINE_TURN
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.gltf import surface_of
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface, check_instance_count
from mcpde.geometry.text import read_text

MOST_SECONDS = 900
FINEST = 1e-7  # of the size, for curve_tolerance: OpenCASCADE hands back seven digits
MILLIMETRE = 1e-3  # OpenCASCADE takes tolerances in millimetres, and writes metres
PREFIXES = {"$": 1, "KILO": 1e3, "DECI": 0.1, "CENTI": 1e-2, "MILLI": 1e-3, "MICRO": 1e-6, "NANO": 1e-9}
TEXT_OR_COMMENT = re.compile(r"'[^']*'|/\*.*?(?:\*/|\Z)", re.DOTALL)
ENTITY = re.compile(r"#(\d+)=([^;]*);")
OUTSIDE_FILE = re.compile(r"DOCUMENT_FILE|EXTERNAL_IDENTIFICATION_ASSIGNMENT|DEFINITION_WITH_ASSOCIATED_DOCUMENTS")
# It runs apart, as it writes to the terminal, cannot be interrupted, and may crash on a damaged file.
CONVERT = """
import os, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.modules["trimesh"] = None  # it is slow to import, and not needed
import cascadio
linear, angular, is_relative = map(float, sys.argv[1:])
answer.write(cascadio.load(sys.stdin.buffer.read(), "step", linear, angular, bool(is_relative), use_parallel=False))
answer.close()
"""


def read(path: Path, reading: Reading) -> Solid:
    if not importlib.util.find_spec("cascadio"):
        raise InputError("reading STEP needs an extra; install it with `pip install 'mcpde[step]'`, or export as STL")
    text = read_text(path, reading.notes)
    entities = _entities(text)
    unit_name, unit = _unit(entities)
    source, given = text.lstrip().encode(), reading.options.curve_tolerance
    size = float(np.ptp(_flattened(source, 0.1, 1.0, True, reading).vertices, axis=0).max()) / unit
    if given and given < FINEST * size:
        raise InputError(f"curve_tolerance: it is below {FINEST:g} of the part's size, {size:.4g}; raise it")
    tolerance, turn = given or DEFAULT_TOLERANCE * size, 2 * (COARSE_TURN if given else FINE_TURN)
    surface = _flattened(source, tolerance * unit / MILLIMETRE, turn, False, reading)
    if any(re.search("CIRCLE|ELLIPSE|SPLINE|SPHERICAL|TOROIDAL", entity) for entity in entities.values()):
        reading.flattening_error = tolerance
    if reading.options.scale == (1, 1):
        reading.notes.append(f"the file's unit is the {unit_name}, and was kept; to convert, set scale")
    names = [tuple(name for name in own if not name.startswith("=>[")) for own in surface.names]
    return solid_of(surface._replace(vertices=surface.vertices / unit, names=names), reading)


def _entities(text: str) -> dict[str, str]:
    """By number, without blanks or comments, and with no punctuation in their texts."""
    text = TEXT_OR_COMMENT.sub(lambda found: re.sub(r"[^\w']", "", found[0].lower()) * (found[0][0] == "'"), text)
    text = "".join(text.split())
    if not text.startswith("ISO-10303-21;"):
        raise InputError("this is not a STEP file: it does not begin with ISO-10303-21; export it again")
    if "END-ISO-10303-21" not in text:
        raise InputError("the file is cut short: it has no END-ISO-10303-21; copy or export it again")
    if OUTSIDE_FILE.search(re.sub("'[^']*'", "", text).upper()):
        raise InputError("the assembly refers to other files, and those are not opened; export it as a single file")
    entities = dict(ENTITY.findall(text))
    _check_instances(entities)
    return entities


def _check_instances(entities: dict[str, str]) -> None:
    """Counts the ways down an assembly, level by level. One that holds itself never stops growing."""
    usages = [re.findall(r"#(\d+)", own)[:2] for own in entities.values() if "NEXT_ASSEMBLY_USAGE_OCCURRENCE(" in own]
    children: dict[str, list[str]] = {}
    for usage in usages:
        children.setdefault(usage[0] if usage else "", []).extend(usage[1:])
    inner = {child for own in children.values() for child in own}
    level, total = Counter(children.keys() - inner or children.keys()), 0
    while level:
        below = Counter[str]()
        for parent, count in level.items():
            for child in children.get(parent, ()):
                below[child] += count
        level = below
        check_instance_count(total := total + below.total())


def _unit(entities: dict[str, str]) -> tuple[str, float]:
    """The name and the length in metres. Where parts of an assembly differ, the most common one."""
    contexts = (re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)", own) for own in entities.values())
    units = (entities.get(key, "") for found in contexts if found for key in re.findall(r"#(\d+)", found[1]))
    found = Counter(_length(entities, unit) for unit in units if "LENGTH_UNIT" in unit)
    return found.most_common(1)[0][0] if found else ("millimetre", MILLIMETRE)


def _length(entities: dict[str, str], unit: str, depth: int = 0) -> tuple[str, float]:
    if (metric := re.search(r"SI_UNIT\((?:\*,)?\.?([A-Z$]+)\.?,\.METRE\.", unit)) and metric[1] in PREFIXES:
        return metric[1].strip("$").lower() + "metre", PREFIXES[metric[1]]
    if depth < 8 and (named := re.search(r"CONVERSION_BASED_UNIT\('(\w*)',#(\d+)", unit)):
        measure = re.search(r"\((\d+\.?\d*(?:[Ee][-+]?\d+)?)\)?,#(\d+)", entities.get(named[2], ""))
        if measure and 1e-30 < float(measure[1]) < 1e30:
            return named[1][:20], float(measure[1]) * _length(entities, entities.get(measure[2], ""), depth + 1)[1]
    raise InputError("the file's unit of length is not understood; export it in millimetres")


def _flattened(source: bytes, linear: float, angular: float, is_relative: bool, reading: Reading) -> Surface:
    command = [sys.executable, "-P", "-c", CONVERT, *map(str, (linear, angular, int(is_relative)))]
    try:
        done = subprocess.run(command, input=source, capture_output=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(
            f"flattening its faces took more than {MOST_SECONDS // 60} minutes; set a larger curve_tolerance"
        ) from None
    if done.returncode or not done.stdout or not len((surface := surface_of(done.stdout, Path(), reading)).triangles):
        raise InputError("OpenCASCADE found no faces in the file, or failed on it; export it again as a solid")
    return surface
