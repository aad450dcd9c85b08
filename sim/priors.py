"""What the dataset tells the estimator beforehand: seeded draws around the truth, never the truth itself."""

from dataclasses import asdict, replace

import numpy as np

from sim.pointing import measured_attitudes
from sim.seeds import stream
from sim.truth import Truth
from smallbody.dataset.description import (
    BodyPrior,
    CameraPrior,
    Description,
    EphemerisPrior,
    NamedLandmark,
    SpacecraftPrior,
    TrajectoryPrior,
)
from smallbody.dataset.frames import Frames
from smallbody.errors import InputError


def describe(truth: Truth) -> Description:
    scenario, priors = truth.scenario, truth.scenario.priors
    craft, rng = scenario.spacecraft, stream(scenario.seed, "pressure prior")
    return Description(
        body=_body(truth),
        camera=_camera(truth) if len(truth.frames) else None,
        spacecraft=SpacecraftPrior(
            srp_area_m2=craft.area_m2,
            mass_kg=craft.mass_kg,
            srp_coefficient=craft.coefficient * max(0.0, rng.normal(1.0, priors.pressure_sigma)),
            srp_sigma=priors.pressure_sigma,
        ),
        trajectory=TrajectoryPrior(position_sigma_km=priors.position_sigma_km) if priors.position_sigma_km else None,
        named_landmark=_named_landmark(truth),
        ephemeris=EphemerisPrior.of(scenario.body.model.orbit),
    )


def reported_frames(truth: Truth) -> Frames:
    """The frames as the spacecraft's own sensors and its navigators would give them."""
    scenario, frames = truth.scenario, truth.frames
    attitudes = position_km = None
    if scenario.attitude.known and len(frames):
        attitudes = measured_attitudes(frames, scenario.attitude, stream(scenario.seed, "attitude"))
    if (sigma_km := scenario.priors.position_sigma_km) and frames.position_km is not None:
        position_km = stream(scenario.seed, "position prior").normal(frames.position_km, sigma_km)
    return replace(frames, icrf_from_camera=attitudes, position_km=position_km)


def _body(truth: Truth) -> BodyPrior:
    body, priors, rng = (
        truth.scenario.body.model,
        truth.scenario.priors,
        stream(truth.scenario.seed, "body prior"),
    )
    gm_km3_s2 = float(rng.normal(truth.field.gm_km3_s2, priors.gm_sigma_km3_s2))
    a, b, c = np.array(body.radii_km) * rng.normal(1.0, priors.radii_sigma, 3)
    sigmas = [priors.pole_sigma_deg, priors.pole_sigma_deg, 0.0, priors.spin_sigma_deg_per_day]
    rotation, errors = body.rotation, rng.normal(0.0, sigmas)
    if errors.any():
        rotation = rotation.adjusted(errors, truth.flights[0].trajectory.start_tdb_s)
    drawn = replace(body, gm_km3_s2=gm_km3_s2, radii_km=(a, b, c), rotation=rotation)
    return BodyPrior.of(drawn, priors.gm_sigma_km3_s2).model_copy(
        update={
            "pole_sigma_deg": priors.pole_sigma_deg or None,
            "spin_sigma_deg_per_day": priors.spin_sigma_deg_per_day or None,
        }
    )


def _camera(truth: Truth) -> CameraPrior:
    scenario, rng = truth.scenario, stream(truth.scenario.seed, "camera prior")
    camera, attitude, priors = scenario.camera.model, scenario.attitude, scenario.priors
    zoom, k1 = rng.normal([1.0, camera.distortion[0]], [priors.focal_sigma, priors.k1_sigma]).tolist()
    drawn = replace(
        camera, fx_px=zoom * camera.fx_px, fy_px=zoom * camera.fy_px, distortion=(k1, *camera.distortion[1:])
    )
    return CameraPrior(
        **asdict(drawn),
        attitude_sigma_urad=attitude.sigma_urad if attitude.known else None,
        attitude_correlation_s=attitude.correlation_s,
        alignment_sigma_urad=attitude.bias_sigma_urad or None,
        focal_sigma=priors.focal_sigma or None,
        k1_sigma=priors.k1_sigma or None,
    )


def _named_landmark(truth: Truth) -> NamedLandmark | None:
    """The middle of the frame nearest the equator."""
    sigma_deg, camera = truth.scenario.priors.named_landmark_sigma_deg, truth.scenario.camera.model
    if sigma_deg is None or not len(truth.frames):
        return None
    position_km, attitude, _ = truth.views_body
    frame = int(np.argmin(np.abs(attitude[:, 2, 2])))
    x, y, _ = truth.surface.intersect(position_km[frame], attitude[frame, :, 2])
    if not np.isfinite(x):
        raise InputError("priors.named_landmark_sigma_deg needs a camera that points at the body.")
    longitude_deg = stream(truth.scenario.seed, "named landmark").normal(np.degrees(np.arctan2(y, x)), sigma_deg)
    place = {"frame": frame, "column_px": camera.cx_px, "row_px": camera.cy_px}
    return NamedLandmark(name="reference crater", **place, longitude_deg=longitude_deg, sigma_deg=sigma_deg)
