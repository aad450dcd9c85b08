import numpy as np
import pytest
import trimesh

from scenarios.loading import BUILT_IN_SHAPES
from sim.surface.figures import FIGURES
from sim.surface.shape import load_shape
from smallbody.errors import InputError


def fit_ellipsoid_km(mesh):
    """Semi-axes along X, Y and Z of the ellipsoid with the mesh's volume and ratios of second moments."""
    corners = np.asarray(mesh.triangles)
    volumes = np.linalg.det(corners) / 6.0
    spread = np.sqrt(np.abs(volumes @ ((corners**2).sum(axis=1) + corners.sum(axis=1) ** 2)))
    a, b, c = spread * np.cbrt(abs(volumes.sum()) / (4.0 / 3.0 * np.pi * spread.prod()))
    return float(a), float(b), float(c)


def test_scenarios_know_every_built_in_figure():
    assert set(BUILT_IN_SHAPES) == set(FIGURES)


@pytest.mark.parametrize(("name", "radii_km"), [("vesta", (286.3, 278.6, 223.2)), ("ceres", (483.1, 481.0, 445.9))])
def test_figures_have_their_published_size(name, radii_km):
    assert fit_ellipsoid_km(load_shape(name)) == pytest.approx(radii_km, rel=0.02)


def test_eros_is_long_centred_and_not_star_shaped():
    mesh = load_shape("eros")
    assert mesh.is_volume
    assert mesh.extents[[0, 2]] == pytest.approx((34.0, 11.5), rel=0.1)
    assert np.abs(mesh.center_mass).max() < 1e-9
    assert (np.linalg.det(mesh.triangles) < 0.0).sum() > 20  # faces that look back at the centre


def test_an_inside_out_file_in_metres_is_read(tmp_path):
    sphere = trimesh.creation.icosphere(4)
    trimesh.Trimesh(sphere.vertices * (3000, 2000, 1000), sphere.faces[:, ::-1]).export(tmp_path / "body.stl")
    with pytest.warns(UserWarning, match="inward faces"):
        mesh = load_shape(tmp_path / "body.stl", scale=1e-3)
    assert mesh.volume > 0.0
    assert fit_ellipsoid_km(mesh) == pytest.approx((3.0, 2.0, 1.0), rel=2e-3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("empty.obj", "", "no solid"),
        ("junk.ply", "not a mesh", "cannot read"),
        ("notes.txt", "not a mesh", "cannot read"),
    ],
)
def test_unusable_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_shape(tmp_path / name)


def test_open_surfaces_unknown_names_and_bad_scales_are_refused(tmp_path):
    sphere = trimesh.creation.icosphere(1)
    trimesh.Trimesh(sphere.vertices, sphere.faces[1:]).export(tmp_path / "open.obj")
    with pytest.raises(InputError, match="not a closed surface"):
        load_shape(tmp_path / "open.obj")
    with pytest.raises(InputError, match="vesta, ceres, eros"):
        load_shape("pallas")
    with pytest.raises(InputError, match="scale"):
        load_shape("eros", scale=0.0)
