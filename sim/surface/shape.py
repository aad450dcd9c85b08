"""Base shapes: a built-in figure or a mesh file, in km in the body frame."""

from pathlib import Path

import numpy as np
import trimesh

from sim.surface.figures import FIGURES
from smallbody.errors import InputError


def load_shape(source: str | Path, scale: float = 1.0) -> trimesh.Trimesh:
    """A closed mesh with outward faces. `scale` multiplies its lengths: 0.001 for a file in metres."""
    if not 0.0 < scale < np.inf:
        raise InputError(f"the shape's scale must be a positive number, not {scale}")
    mesh = FIGURES[source]() if isinstance(source, str) and source in FIGURES else _read(Path(source))
    return trimesh.Trimesh(mesh.vertices * scale, mesh.faces, process=False)


def fit_ellipsoid_km(mesh: trimesh.Trimesh) -> tuple[float, float, float]:
    """Semi-axes along X, Y and Z of the ellipsoid with the mesh's volume and ratios of second moments."""
    corners = np.asarray(mesh.triangles)
    volumes = np.linalg.det(corners) / 6.0
    spread = np.sqrt(np.abs(volumes @ ((corners**2).sum(axis=1) + corners.sum(axis=1) ** 2)))
    a, b, c = spread * np.cbrt(abs(volumes.sum()) / (4.0 / 3.0 * np.pi * spread.prod()))
    return float(a), float(b), float(c)


def _read_plates(path: Path) -> trimesh.Trimesh:
    """A PDS plate model: OBJ's `v` and `f` lines, with vertices numbered from either 0 or 1."""
    lines = [line.split() for line in path.read_text().splitlines()]
    vertices = np.array([words[1:] for words in lines if words[:1] == ["v"]], float)
    faces = np.array([words[1:] for words in lines if words[:1] == ["f"]], int)
    return trimesh.Trimesh(vertices, faces - faces.min())


def _read(path: Path) -> trimesh.Trimesh:
    if not path.is_file():
        raise InputError(f"no shape {str(path)!r}: name a mesh file or one of {', '.join(FIGURES)}")
    try:
        loaded = _read_plates(path) if path.suffix.lower() == ".tab" else trimesh.load(path, force="mesh")
    except Exception as error:  # each of trimesh's readers fails in its own way
        raise InputError(f"cannot read {path} as a mesh ({error}): try OBJ, PLY or STL") from error
    if not isinstance(loaded, trimesh.Trimesh) or len(loaded.faces) < 4:
        raise InputError(f"{path} holds no solid made of triangles: give a closed surface mesh")
    # Rebuilding drops texture seams, which would keep coincident vertices apart.
    mesh = trimesh.Trimesh(loaded.vertices, loaded.faces)
    mesh.update_faces((mesh.faces != np.roll(mesh.faces, 1, axis=1)).all(axis=1) & mesh.unique_faces())
    mesh.remove_unreferenced_vertices()
    if not mesh.is_watertight:
        raise InputError(f"{path} is not a closed surface: mend it so that every edge joins two faces")
    if not mesh.is_winding_consistent:
        mesh.fix_normals()
    volume = np.linalg.det(mesh.triangles).sum() / 6.0
    if abs(volume) <= 1e-9 * mesh.scale**3:
        raise InputError(f"{path} encloses no volume: give the surface of a solid body")
    if volume < 0.0:
        mesh.invert()
    return mesh
