"""An approach scenario becomes a dataset and a truth."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
import trimesh

from scenarios.approach import ApproachSection
from scenarios.schema import Scenario
from sim.approach.sessions import true_frames
from sim.approach.sky import sky_and_catalogue, starlight_e
from sim.imaging.detector import Detector, expose
from sim.imaging.photometry import PHOTOMETRY
from sim.imaging.render import Renderer
from sim.pictures import image_names
from sim.pointing import measured_attitudes
from sim.seeds import derived_seed, stream
from sim.surface.terrain import Surface
from sim.truth import true_surface
from smallbody.arrays import Array, unit
from smallbody.dataset.approach import (
    ApproachDataset,
    ApproachDescription,
    ApproachPrior,
    SessionPrior,
    write_approach_dataset,
)
from smallbody.dataset.description import BodyPrior, CameraPrior
from smallbody.dataset.frames import Frames, write_frames
from smallbody.dataset.stars import Stars
from smallbody.ephemeris import AU_KM
from smallbody.errors import InputError
from smallbody.formats.files import atomic_path, write_text
from smallbody.formats.settings import plain_toml
from smallbody.rotation import matrices_from_turns
from smallbody.workers import Progress, parallel_map, silent

_SUN_MAGNITUDE = -26.74


@dataclass(frozen=True, eq=False)
class ApproachTruth:
    scenario: Scenario
    approach: ApproachSection
    frames: Frames
    is_long: Array
    sky: Stars
    catalogue: Stars

    @cached_property
    def surface(self) -> Surface:
        return true_surface(self.scenario)

    @property
    def exposure_s(self) -> Array:
        return np.where(self.is_long, self.approach.star_exposure_s, self.approach.body_exposure_s)


def make_approach_truth(scenario: Scenario) -> ApproachTruth:
    approach = _checked(scenario)
    frames, is_long = true_frames(scenario, approach)
    assert frames.position_km is not None
    boresights = -unit(np.unique(frames.position_km[is_long], axis=0))
    reach_rad = 1.1 * scenario.camera.model.half_diagonal_rad + 5.0 * np.radians(scenario.attitude.control_sigma_deg)
    return ApproachTruth(
        scenario, approach, frames, is_long, *sky_and_catalogue(approach, scenario.seed, boresights, reach_rad)
    )


def write_approach(truth: ApproachTruth, out: Path, progress: Progress = silent) -> ApproachDataset:
    """Write `out/dataset` and `out/truth`. Pictures that are already there are kept."""
    shape = _known_shape(truth.surface) if truth.approach.shape_known else None
    dataset = ApproachDataset(
        _description(truth), known_frames(truth), truth.exposure_s, truth.catalogue, shape, out / "dataset"
    )
    _write_pictures(truth, dataset.image_paths, progress)
    write_text(out / "truth" / "scenario.toml", plain_toml(truth.scenario))
    write_frames(out / "truth" / "poses.csv", truth.frames)
    write_approach_dataset(dataset)
    return dataset


def known_frames(truth: ApproachTruth) -> Frames:
    """As the attitude sensors and the orbit prediction would give them."""
    scenario, frames, white_urad = truth.scenario, truth.frames, truth.approach.attitude_white_urad
    assert frames.position_km is not None
    rng, slow_urad = stream(scenario.seed, "attitude"), float(np.sqrt(scenario.attitude.sigma_urad**2 - white_urad**2))
    attitudes = measured_attitudes(frames, scenario.attitude.model_copy(update={"sigma_urad": slow_urad}), rng)
    attitudes = attitudes @ matrices_from_turns(rng.normal(0.0, 1e-6 * white_urad, (len(frames), 3)))
    sigmas_km = [[session.position_sigma_km] * 3 for session in truth.approach.sessions]
    position_km = frames.position_km + stream(scenario.seed, "position prior").normal(0.0, sigmas_km)[frames.arc]
    return replace(
        frames, image=image_names(len(frames)), arc=None, icrf_from_camera=attitudes, position_km=position_km
    )


def _checked(scenario: Scenario) -> ApproachSection:
    if (approach := scenario.approach) is None:
        raise InputError("This scenario has no [approach]. `gravicam scenarios vesta-approach` shows one.")
    attitude, priors = scenario.attitude, scenario.priors
    needs = {
        "attitude.known = true": attitude.known,
        "attitude.sigma_urad above approach.attitude_white_urad": attitude.sigma_urad > approach.attitude_white_urad,
        "approach.star_exposure_s above approach.body_exposure_s": approach.star_exposure_s > approach.body_exposure_s,
        "detector.psf_sigma_px from 0.3 to 3": 0.3 <= scenario.detector.psf_sigma_px <= 3.0,
        'landmarks.level = "pixels"': scenario.landmarks.level == "pixels",
        "a calibrated camera: priors.focal_sigma and priors.k1_sigma of 0": not (priors.focal_sigma or priors.k1_sigma),
        "no [[phases]]: simulate orbits in a scenario of their own": not scenario.phases,
    }
    for need, met in needs.items():
        if not met:
            raise InputError(f"An approach needs {need}.")
    return approach


def _description(truth: ApproachTruth) -> ApproachDescription:
    scenario, approach, rng = truth.scenario, truth.approach, stream(truth.scenario.seed, "body prior")
    body, priors, attitude, detector = scenario.body.model, scenario.priors, scenario.attitude, scenario.detector
    # The pole is off by exactly its sigma, so that no seed has an easy start.
    heading, (node, across, pole) = rng.uniform(0.0, 2.0 * np.pi), body.rotation.equator_from_icrf
    tilt = np.radians(priors.pole_sigma_deg)
    x, y, z = np.cos(tilt) * pole + np.sin(tilt) * (np.cos(heading) * node + np.sin(heading) * across)
    ra_deg, dec_deg = np.degrees([np.arctan2(y, x) % (2.0 * np.pi), np.arctan2(z, np.hypot(x, y))])
    change = [ra_deg - body.rotation.pole_ra_deg, dec_deg - body.rotation.pole_dec_deg, 0.0]
    rotation = body.rotation.adjusted(
        np.array([*change, rng.normal(0.0, priors.spin_sigma_deg_per_day)]), truth.frames.time_tdb_s[0]
    )
    a, b, c = np.array(body.radii_km) * rng.normal(1.0, priors.radii_sigma, 3)
    gm_km3_s2 = abs(rng.normal(body.gm_km3_s2, priors.gm_sigma_km3_s2))
    drawn = BodyPrior.of(
        replace(body, gm_km3_s2=gm_km3_s2, radii_km=(a, b, c), rotation=rotation), priors.gm_sigma_km3_s2
    )
    sessions = tuple(
        SessionPrior(
            name=session.name,
            start_tdb_s=session.start_tdb_s - 1e-3,
            end_tdb_s=session.start_tdb_s + 60.0 * session.duration_min + 1e-3,
            position_sigma_km=session.position_sigma_km,
        )
        for session in approach.sessions
    )
    return ApproachDescription(
        body=drawn.model_copy(update=priors.model_dump(include={"pole_sigma_deg", "spin_sigma_deg_per_day"})),
        camera=CameraPrior(
            **asdict(scenario.camera.model),
            attitude_sigma_urad=attitude.sigma_urad,
            attitude_correlation_s=attitude.correlation_s,
            alignment_sigma_urad=attitude.bias_sigma_urad or None,
        ),
        approach=ApproachPrior(
            psf_sigma_px=detector.psf_sigma_px,
            gain_e_per_dn=detector.gain_e_per_dn,
            saturation_dn=(1 << detector.bits) - 1,
            star_exposure_s=approach.star_exposure_s,
            attitude_white_urad=approach.attitude_white_urad,
            radii_sigma=priors.radii_sigma,
            shape_file="shape.ply" if approach.shape_known else None,
            sessions=sessions,
        ),
    )


def _known_shape(surface: Surface) -> trimesh.Trimesh:
    """The true ground at the vertices of the base mesh. It has no albedo, and no relief finer than its faces."""
    vertices_km = surface.spots_under(np.asarray(surface.mesh.vertices)).points_km
    return trimesh.Trimesh(vertices_km, surface.mesh.faces, process=False)


def _write_pictures(truth: ApproachTruth, paths: list[Path], progress: Progress) -> None:
    if not (missing := [frame for frame, path in enumerate(paths) if not path.exists()]):
        return
    scenario, frames, camera = truth.scenario, truth.frames, truth.scenario.camera.model
    assert frames.position_km is not None and frames.sun_km is not None and frames.icrf_from_camera is not None
    position_km, sun_km, attitudes = frames.position_km, frames.sun_km, frames.icrf_from_camera
    photometry = PHOTOMETRY.get(scenario.shape.photometry or scenario.body.name.lower(), PHOTOMETRY["vesta"])
    renderer = Renderer(truth.surface, camera, photometry, scenario.camera.renderer)
    detector = Detector(**scenario.detector.model_dump(exclude={"exposure"}))
    zero_magnitude_e = truth.approach.zero_magnitude_e_s * truth.exposure_s
    sunlight = 10.0 ** (-0.4 * _SUN_MAGNITUDE) * (AU_KM / np.linalg.norm(sun_km, axis=1)) ** 2
    white_ground_e = zero_magnitude_e * sunlight / (np.pi * camera.fx_px * camera.fy_px)
    body_from_icrf = scenario.body.model.rotation.body_from_icrf(frames.time_tdb_s)

    def take(frame: int) -> None:
        turn = body_from_icrf[frame]
        body = renderer.render(turn @ position_km[frame], turn @ attitudes[frame], turn @ sun_km[frame])
        stars = truth.sky.select(camera.sees(truth.sky.direction_icrf @ attitudes[frame]))
        hidden = np.isfinite(truth.surface.intersect(turn @ position_km[frame], stars.direction_icrf @ turn.T)[:, 0])
        totals_e = ~hidden * zero_magnitude_e[frame] * 10.0 ** (-0.4 * stars.magnitude)
        light_e = starlight_e(
            camera, camera.project(stars.direction_icrf @ attitudes[frame]), totals_e, detector.psf_sigma_px
        )
        light_e += white_ground_e[frame] * cv2.GaussianBlur(body, (0, 0), detector.psf_sigma_px)
        rng, hot_pixel_seed = stream(scenario.seed, "detector", frame), derived_seed(scenario.seed, "hot pixels")
        counts = expose(light_e, replace(detector, psf_sigma_px=0.0), 1.0, rng, hot_pixel_seed)
        with atomic_path(paths[frame]) as path:
            path.write_bytes(cv2.imencode(".png", counts)[1].tobytes())

    for _ in parallel_map(take, missing, "Rendering", progress, None if renderer.thread_safe else 1):
        pass
