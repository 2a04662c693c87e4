"""glTF 2 scenes, as JSON with buffers or as one GLB file. Their axes are kept, so y is usually up."""

import base64
import io
import json
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.assembly import Node, assembled, damage_in
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface, gathered
from mcpde.geometry.solids.triangles import check_triangle_count
from mcpde.geometry.text import MAX_BYTES, decode, read_bytes

TRIANGLES, STRIP, FAN = 4, 5, 6
COMPRESSIONS = ("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression")


def read(path: Path, reading: Reading) -> Solid:
    return solid_of(surface_of(read_bytes(path), path.parent, reading), reading)


def surface_of(data: bytes, folder: Path, reading: Reading) -> Surface:
    with damage_in("glTF"):
        header, own_buffer = _unpacked(data) if data.startswith(b"glTF") else (json.loads(decode(data)), None)
        if not str(header["asset"]["version"]).startswith("2"):
            raise InputError("only glTF 2 is read; export the scene again in that version")
        for name in {*COMPRESSIONS, "EXT_mesh_gpu_instancing"} & {*header.get("extensionsUsed", ())}:
            raise InputError(f"the file uses {name}; export it without compression or instancing")
        buffers, nodes = list[bytes](), header.get("nodes", [])
        for buffer in header.get("buffers", ()):
            buffers.append(_fetched(buffer["uri"], folder) if "uri" in buffer else own_buffer or b"")
            if sum(map(len, buffers)) > 2 * MAX_BYTES:
                raise InputError(f"the buffers hold more than {2 * MAX_BYTES // 10**6:,} MB; export it more coarsely")
        meshes = _meshes(header, buffers, reading)
        if any("skin" in node for node in nodes) or any(any(m.get("weights", ())) for m in header.get("meshes", ())):
            reading.warnings.append("skins and morph targets were ignored, so the meshes are in their rest pose")

        def look_up(index: int) -> Node:
            node = nodes[index]
            children = [(child, _matrix(nodes[child])) for child in node.get("children", ())]
            return Node(str(node.get("name", "")), meshes[node["mesh"]] if "mesh" in node else None, children)

        roots = sorted({*range(len(nodes))}.difference(*(node.get("children", ()) for node in nodes)))
        roots = header["scenes"][header.get("scene", 0)].get("nodes", ()) if header.get("scenes") else roots
        return assembled(Node("", None, [(root, _matrix(nodes[root])) for root in roots]), look_up)


def _unpacked(data: bytes) -> tuple[Any, bytes]:
    if len(data) < 20 or len(data) < struct.unpack_from("<I", data, 8)[0]:
        raise InputError("the file is cut short, by the length in its header; copy or export it again")
    end = 20 + struct.unpack_from("<I", data, 12)[0]
    return json.loads(data[20:end].rstrip(b"\0")), data[end + 8 :]


def _fetched(uri: str, folder: Path) -> bytes:
    if uri.startswith("data:"):
        return base64.b64decode(uri.partition(",")[2])
    path = (folder / unquote(uri).replace("\\", "/")).resolve()
    if urlsplit(uri).scheme or not path.is_relative_to(folder.resolve()):
        raise InputError(
            f"the buffer {uri[:80]!r} lies outside the file's folder, and was not opened; "
            "put it beside the file, or export a single .glb"
        )
    if path.exists() and not path.is_file():
        raise InputError(f"the buffer {uri[:80]!r} is not an ordinary file; export a single .glb")
    return read_bytes(path)


def _meshes(header: Any, buffers: list[bytes], reading: Reading) -> list[Surface]:
    """trimesh is shown the places and the indices alone, so that it opens no image and follows no node."""
    from trimesh.exchange.gltf import load_gltf

    meshes, accessors, shown, owners = header.get("meshes", []), list[Any](), list[Any](), list[tuple[int, int]]()
    for number, mesh in enumerate(meshes):
        for primitive in mesh["primitives"]:
            if (mode := primitive.get("mode", TRIANGLES)) < TRIANGLES or "POSITION" not in primitive["attributes"]:
                reading.notes.append("points and lines were left out")
                continue
            used = [primitive["attributes"]["POSITION"], *([primitive["indices"]] if "indices" in primitive else ())]
            for index in used:  # each as a set of points, which trimesh hands back as they are stored
                shown.append({"attributes": {"POSITION": len(accessors)}, "mode": 0})
                accessors.append(header["accessors"][index])
            owners.append((number, mode if len(used) == 2 else -mode))
    if any("sparse" in accessor or "bufferView" not in accessor for accessor in accessors):
        raise InputError("a mesh is stored sparsely or has no data; export it without that option")
    check_triangle_count(sum(abs(accessor["count"]) for accessor in accessors) / 6)
    views = {index: at for at, index in enumerate(dict.fromkeys(accessor["bufferView"] for accessor in accessors))}
    plain = {
        "buffers": [{"uri": str(index)} for index in range(len(buffers))],
        "bufferViews": [header["bufferViews"][index] for index in views],
        "accessors": [accessor | {"bufferView": views[accessor["bufferView"]]} for accessor in accessors],
        "meshes": [{"name": str(at), "primitives": [primitive]} for at, primitive in enumerate(shown)],
    }
    held: Any = {str(index): memoryview(buffer) for index, buffer in enumerate(buffers)}
    loaded = load_gltf(io.BytesIO(json.dumps(plain).encode()), held, skip_materials=True)["geometry"]
    arrays = iter(_values(loaded[str(at)]["vertices"], accessor) for at, accessor in enumerate(accessors))
    parts: list[list[Surface]] = [[] for _ in meshes]
    for number, mode in owners:
        vertices = next(arrays).reshape(-1, 3)
        corners = next(arrays).ravel() if mode > 0 else np.arange(len(vertices))
        parts[number].append(
            Surface.of(vertices, _triangles(corners, abs(mode)), [str(meshes[number].get("name", ""))])
        )
    return [(whole := gathered(own))._replace(body=np.zeros_like(whole.body)) for own in parts]


def _values(stored: Any, accessor: Any) -> Any:
    is_share = accessor.get("normalized") and stored.dtype.kind in "iu"
    return np.maximum(stored / np.iinfo(stored.dtype).max, -1) if is_share else stored


def _triangles(corners: Any, mode: int) -> Any:
    step = np.arange(max(len(corners) - 2, 0))
    if mode == STRIP:
        return corners[np.c_[step, step + 1 + step % 2, step + 2 - step % 2]]
    return corners[np.c_[0 * step, step + 1, step + 2]] if mode == FAN else corners


def _matrix(node: Any) -> Floats:
    from scipy.spatial.transform import Rotation

    matrix = np.eye(4)
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    if "rotation" in node:
        matrix[:3, :3] = Rotation.from_quat(node["rotation"]).as_matrix()
    matrix[:3, :3] *= np.array(node.get("scale", 1), float)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix
