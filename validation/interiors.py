"""Gravity from shape, and interiors."""

import warnings
from typing import Any

import numpy as np

import gravicam
from sim.surface.shape import load_shape
from smallbody.figure.ellipsoidal import EllipsoidalField, enclosing_radii_km
from smallbody.figure.polyhedron import Polyhedron
from smallbody.gravity.field import MGAL_PER_KM_S2
from smallbody.numerics.arrays import rms
from smallbody.numerics.sphere import gauss_grid
from validation.page import markdown, percent, table
from validation.runs import RUNS, fresh_folder, real_file


@table
def real_interiors() -> str:
    vesta_field, vesta_mesh = real_file("gravity/JGDWN_VES20H_SHA.TAB"), real_file("shapes/vesta_5002.ply")
    vesta = gravicam.interior(
        vesta_field, vesta_mesh, RUNS / "vesta", body="vesta", shape_turn_deg=150.0, force=True
    ).summary
    ceres = gravicam.interior(
        real_file("gravity/JGDWN_CER18D_SHA.TAB"), "ceres", RUNS / "ceres", body="ceres", force=True
    ).summary
    near = gravicam.read_gravity(real_file("gravity/n15acoeff.lbl"))
    eros = gravicam.shape_gravity(
        real_file("shapes/eros007790.tab"), density_kg_m3=2670.0, degree=2, radius_km=near.radius_km
    )
    core = min(vesta["cores"]["family"], key=lambda core: abs(core["core_radius_km"] - 118.0))
    rows = [
        ("Vesta: bulk density", f"{vesta['bulk_density_kg_m3']['value']:.0f} kg/m³"),
        ("Vesta: J2 ÷ a uniform body's", f"{vesta['j2_over_uniform']['value']:.3f}"),
        (
            f"Vesta: a core of {core['core_radius_km']:.0f} km",
            f"{core['core_kg_m3']:.0f} kg/m³, in a mantle of {core['mantle_kg_m3']:.0f}",
        ),
        (
            "Vesta, Ceres: wobble period (Konopliv: 1.2, 5.5 days)",
            ", ".join(f"{each['wobble_period_days']['value']:.1f}" for each in (vesta, ceres)),
        ),
        (
            "Ceres: Love number; Radau–Darwin moment",
            f"{ceres['love_number']['value']:.3f}; {ceres['radau_darwin_moment']['value']:.3f}",
        ),
        (
            "Eros: uniform C20, C22, S22 less NEAR15A's",
            ", ".join(percent(eros.coefficients[k] / near.coefficients[k] - 1.0) for k in (4, 6, 8)),
        ),
    ]
    return markdown(("", "Result"), rows)


@table
def near_surface() -> str:
    mesh = load_shape(real_file("shapes/vesta_5002.ply"))
    solid, radii_km = Polyhedron(mesh.triangles, 3456.0), enclosing_radii_km(np.array(mesh.vertices))
    directions, rows = gauss_grid(30)[0], []
    points_km, latitude_deg = directions * radii_km, np.abs(np.degrees(np.arcsin(directions[:, 2])))
    exact = solid.acceleration_km_s2(points_km)
    for degree in (10, 20, 30):
        with warnings.catch_warnings(action="ignore"):  # the divergence is the point
            spherical = solid.field(degree, 265.0).acceleration_km_s2(points_km)
        fitted = EllipsoidalField.from_potential(solid.potential_km2_s2, radii_km, degree)
        ellipsoidal = fitted.acceleration_km_s2(points_km)
        misses = [MGAL_PER_KM_S2 * np.linalg.norm(series - exact, axis=1) for series in (spherical, ellipsoidal)]
        zones = (latitude_deg < 50.0, latitude_deg > 70.0)
        rows.append((degree, *(f"{rms(miss[zone]):.0f} ({miss[zone].max():.0f})" for miss in misses for zone in zones)))
    title = f"Degree, on {' × '.join(f'{radius:.0f}' for radius in radii_km)} km"
    return markdown(
        (title, "Spherical, equator", "Spherical, poles", "Ellipsoidal, equator", "Ellipsoidal, poles"), rows
    )


@table
def shape_prior() -> str:
    lumps = [{"position_km": [190, 60, 40], "mass_kg": 4e18}, {"position_km": [-60, -170, -90], "mass_kg": -3e18}]
    interiors: dict[str, dict[str, Any]] = {
        "Uniform": {"interior.layers": [], "interior.density_kg_m3": 3456},
        "Three layers": {},
        "Three layers, and buried masses of 1.5% and −1.2%": {"interior.masses": lumps},
    }
    # At the equinox, so that nearly all the shape is seen.
    cycle = {"orbit.orbits": 10, "orbit.start_utc": "2012-08-01", "imaging.pass_deg": 170, "landmarks.per_frame": 50}
    rows, degrees = [], (3, 4, 5, 6)
    for number, (name, changes) in enumerate(interiors.items()):
        for share in (None, 0.3):
            overrides = cycle | changes | {"estimator.shape_prior": share, "estimator.degree": 6}
            study = gravicam.montecarlo(
                "vesta-three-layer", fresh_folder(f"shape-prior-{number}-{share}"), trials=8, overrides=overrides
            )
            (result,) = study.summary["results"]
            figures = (result["by_degree"][n] for n in degrees)
            entries = (
                f"{percent(each['error_rms']['value'] / each['signal_rms'])}, {each['z_rms']['value']:.1f}"
                for each in figures
            )
            rows.append(
                (name if share is None else "", "shape" if share else "Kaula", f"{result['failed']} of 8", *entries)
            )
    return markdown(("Interior", "Prior", "Failed", *(f"n = {n}" for n in degrees)), rows)
