"""Small solids, written in every format."""

import base64
import io
import json
import struct
import zipfile

import numpy as np

CUBE = np.array([[x, y, z] for x in (0.0, 1) for y in (0, 1) for z in (0, 1)])
SIDES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
TRIANGLES = np.array(SIDES)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

# A prism over a U, of volume 5 and area 22, whose lids fold if they are cut into fans.
U = [[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [0, 2]]
U_VERTICES = [[x, y, z] for z in (0, 1) for x, y in U]
U_FACES = [[*range(7, -1, -1)], [*range(8, 16)], *([k, (k + 1) % 8, (k + 1) % 8 + 8, k + 8] for k in range(8))]


def cube(low=0, size=1):
    """Shape (12, 3, 3)."""
    return (CUBE * size + low)[TRIANGLES]


def rows(table, start=""):
    return "".join(start + " ".join(map(str, row)) + "\n" for row in table)


def binary_stl(corners, header=b""):
    records = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
    records["corners"] = corners
    return header.ljust(80) + struct.pack("<I", len(corners)) + records.tobytes()


def text_stl(corners, name=""):
    facets = (f"facet normal 0 0 0\nouter loop\n{rows(own.tolist(), 'vertex ')}endloop\nendfacet\n" for own in corners)
    return f"solid {name}\n{''.join(facets)}endsolid {name}\n"


def obj(vertices=U_VERTICES, faces=U_FACES):
    return rows(vertices, "v ") + rows(([corner + 1 for corner in face] for face in faces), "f ")


def off(vertices=U_VERTICES, faces=U_FACES):
    return f"OFF\n{len(vertices)} {len(faces)} 0\n" + rows(vertices) + rows([len(face), *face] for face in faces)


def ply(vertices=U_VERTICES, faces=U_FACES, order=None):
    kind = {None: "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = f"ply\nformat {kind} 1.0\ncomment made for a test\nelement vertex {len(vertices)}\n"
    header += rows("xyz", "property float ") + f"element face {len(faces)}\n"
    header += "property list uchar int vertex_indices\nend_header\n"
    if not order:
        return header + rows(vertices) + rows([len(face), *face] for face in faces)
    listed = b"".join(struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces)
    return header.encode() + np.array(vertices, f"{order}f4").tobytes() + listed


CUBE_3MF = "<mesh><vertices>{}</vertices><triangles>{}</triangles></mesh>".format(
    "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*vertex) for vertex in CUBE),
    "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*triangle) for triangle in TRIANGLES),
)


def model(objects=f'<object id="1">{CUBE_3MF}</object>', items='<item objectid="1"/>'):
    return f'<model unit="inch" xmlns:p="p"><resources>{objects}</resources><build>{items}</build></model>'


def package(root, **parts):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in {"3dmodel": root, **parts}.items():
            archive.writestr(zipfile.ZipInfo(f"3D/{name}.model"), text, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


BUFFER = CUBE.astype("<f4").tobytes() + TRIANGLES.astype("<u2").tobytes()


def gltf(nodes=({"mesh": 0},), uri="data:;base64," + base64.b64encode(BUFFER).decode(), **more):  # noqa: B008
    header = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": nodes,
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "buffers": [{"byteLength": len(BUFFER)} | ({"uri": uri} if uri else {})],
        "bufferViews": [{"buffer": 0, "byteLength": 96}, {"buffer": 0, "byteOffset": 96, "byteLength": 72}],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 8, "type": "VEC3"},
            {"bufferView": 1, "componentType": 5123, "count": 36, "type": "SCALAR"},
        ],
    }
    return json.dumps(header | more)


def glb(**tables):
    header = gltf(uri=None, **tables).encode()
    header += b" " * (-len(header) % 4)
    chunks = struct.pack("<I4s", len(header), b"JSON") + header + struct.pack("<I4s", len(BUFFER), b"BIN\0") + BUFFER
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


def gmsh():
    """A unit cube with a pyramid on it and a prism beside it, and a tetrahedron on the prism."""
    nodes = [*CUBE[[0, 4, 6, 2, 1, 5, 7, 3]].tolist(), [0.5, 0.5, 2], [2, 0, 0], [2, 0, 1], [1.3, 0.3, -1]]
    elements = [
        [3, 2, 7, 1, 1, 2, 3, 4],
        [5, 2, 1, 1, *range(1, 9)],
        [7, 2, 2, 2, 5, 6, 7, 8, 9],
        [6, 2, 1, 1, 2, 10, 3, 6, 11, 7],
        [4, 2, 1, 1, 2, 10, 3, 12],
    ]
    return (
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n2 7 "floor"\n3 1 "house"\n3 2 "roof"\n'
        f"$EndPhysicalNames\n$Nodes\n12\n{rows([n, *node] for n, node in enumerate(nodes, 1))}$EndNodes\n"
        f"$Elements\n5\n{rows([n, *element] for n, element in enumerate(elements, 1))}$EndElements\n"
    )


# A rod of radius 1 and length 2, in inches.
STEP = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION((''),'2;1');
FILE_NAME('rod','',(''),(''),'','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));
ENDSEC;
DATA;
#1=APPLICATION_CONTEXT('');
#2=PRODUCT_CONTEXT('',#1,'mechanical');
#3=PRODUCT('rod','rod','',(#2));
#4=PRODUCT_DEFINITION_FORMATION('','',#3);
#5=PRODUCT_DEFINITION_CONTEXT('part definition',#1,'design');
#6=PRODUCT_DEFINITION('design','',#4,#5);
#7=PRODUCT_DEFINITION_SHAPE('','',#6);
#8=SHAPE_DEFINITION_REPRESENTATION(#7,#9);
#9=ADVANCED_BREP_SHAPE_REPRESENTATION('',(#20),#10);
#10=(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT((#14,#15))REPRESENTATION_CONTEXT('',''));
#11=(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.));
#12=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#11);
#13=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
#14=(CONVERSION_BASED_UNIT('INCH',#12)LENGTH_UNIT()NAMED_UNIT(#13));
#15=(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.));
#20=MANIFOLD_SOLID_BREP('',#21);
#21=CLOSED_SHELL('',(#22,#23,#24));
#22=ADVANCED_FACE('',(#25),#40,.F.);
#23=ADVANCED_FACE('',(#26),#41,.T.);
#24=ADVANCED_FACE('',(#27,#28),#42,.T.);
#25=FACE_BOUND('',#29,.F.);
#26=FACE_BOUND('',#30,.T.);
#27=FACE_BOUND('',#29,.T.);
#28=FACE_BOUND('',#30,.F.);
#29=EDGE_LOOP('',(#31));
#30=EDGE_LOOP('',(#32));
#31=ORIENTED_EDGE('',*,*,#33,.T.);
#32=ORIENTED_EDGE('',*,*,#34,.T.);
#33=EDGE_CURVE('',#35,#35,#37,.T.);
#34=EDGE_CURVE('',#36,#36,#38,.T.);
#35=VERTEX_POINT('',#49);
#36=VERTEX_POINT('',#50);
#37=CIRCLE('',#43,1.);
#38=CIRCLE('',#44,1.);
#40=PLANE('',#43);
#41=PLANE('',#44);
#42=CYLINDRICAL_SURFACE('',#43,1.);
#43=AXIS2_PLACEMENT_3D('',#45,#47,#48);
#44=AXIS2_PLACEMENT_3D('',#46,#47,#48);
#45=CARTESIAN_POINT('',(0.,0.,0.));
#46=CARTESIAN_POINT('',(0.,0.,2.));
#47=DIRECTION('',(0.,0.,1.));
#48=DIRECTION('',(1.,0.,0.));
#49=CARTESIAN_POINT('',(1.,0.,0.));
#50=CARTESIAN_POINT('',(1.,0.,2.));
ENDSEC;
END-ISO-10303-21;
"""
