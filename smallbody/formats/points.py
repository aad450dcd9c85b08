"""Point clouds as PLY, in doubles."""

import io
from pathlib import Path

import numpy as np

from smallbody.arrays import Array
from smallbody.errors import InputError
from smallbody.formats.files import atomic_path
from smallbody.formats.text import read_bytes


def write_points(path: Path | str, points_km: Array) -> None:
    """Write points (n, 3). trimesh's own writer would round them to single precision."""
    points = np.ascontiguousarray(points_km, "<f8").reshape(-1, 3)
    header = (
        f"ply\nformat binary_little_endian 1.0\ncomment units: km\nelement vertex {len(points)}\n"
        "property double x\nproperty double y\nproperty double z\nend_header\n"
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes(header.encode() + points.tobytes())


def read_points(path: Path | str) -> Array:
    """The vertices (n, 3) of any PLY file."""
    from trimesh.exchange.ply import load_ply  # slow to import

    data = read_bytes(path)
    try:
        loaded = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
        points_km = np.array(loaded.get("vertices", ()), float).reshape(-1, 3)
    except Exception as error:  # trimesh raises many kinds on a damaged file
        raise InputError(f"{path} is not a readable PLY file: {error}") from None
    if not np.isfinite(points_km).all():
        raise InputError(f"{path} holds points that are not finite. Remove them.")
    return points_km
