"""From poses to a model of the orbit, and to the optical measurements that the engine fits it to."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimator.engine.model import Model, Problem
from estimator.geometry.poses import Poses
from estimator.geometry.tracks import Tracks
from estimator.initial_orbit.arcs import fit_arcs
from estimator.initial_orbit.rough_poses import POSITION_SHARE
from estimator.measurements.landmarks.attitudes import AttitudePrior
from estimator.measurements.landmarks.residuals import Landmarks
from estimator.measurements.landmarks.sightings import Sightings
from estimator.measurements.positions import Positions
from estimator.sfm.longitude import LongitudeDatum
from smallbody.dataset.folder import Dataset
from smallbody.numerics.arrays import Array, rms, transposed

_ANY_PRESSURE = 5.0


def marked_arcs(arc: Array | None, count: int) -> list[slice]:
    """Return a slice for each run of rows that share an arc number, or one for all `count` rows if `arc` is None."""
    cuts = np.zeros(0, int) if arc is None else np.flatnonzero(np.diff(arc)) + 1
    return [slice(*ends) for ends in pairwise([0, *cuts, count])]


def initial_orbit(
    dataset: Dataset, used: Array, poses: Poses, longitude_datum: LongitudeDatum, groups: list[slice] | None = None
) -> Model:
    """Return a model whose orbits, in a field of degree 4, are fitted to the positions of the `used` frames.

    There is one arc for each marked arc among them, or for each of `groups` of them, and more where no one orbit fits.
    Each position is taken as good to 2% of its distance from the centre.
    """
    frames, description = dataset.frames.select(used), dataset.description
    if longitude_datum.source == "none" and description.spacecraft:
        # With longitude unknown, so is the side that sunlight pushes from.
        adrift = description.spacecraft.model_copy(update={"srp_sigma": _ANY_PRESSURE})
        description = description.model_copy(update={"spacecraft": adrift})
    position_km = description.body.rotation.to_icrf(frames.time_tdb_s, poses.position_body_km[used])
    sigma_km = POSITION_SHARE * np.linalg.norm(position_km, axis=1)
    problem = Problem(description, dataset.sun_km, float(np.median(frames.time_tdb_s)))
    positions = Positions.isotropic(frames.time_tdb_s, position_km, sigma_km)
    return fit_arcs(problem, positions, groups or marked_arcs(frames.arc, len(frames)))


def landmark_measurements(
    dataset: Dataset, tracks: Tracks, poses: Poses, longitude_datum: LongitudeDatum, problem: Problem
) -> Landmarks:
    """Return the views that fall within the problem's arcs, with the attitudes' prior, as the engine takes them."""
    if dataset.catalogue:
        tracks = replace(tracks, placed=dataset.catalogue.landmark)
    frames, flown = dataset.frames, problem.covers(dataset.frames.time_tdb_s)
    tracks = tracks.select(flown[tracks.frame])
    # Where longitude is a parameter of the problem, the attitudes are held to that, and it has the datum's sigma.
    held_rad = 0.0 if problem.longitude_sigma_rad else longitude_datum.sigma_rad
    prior, is_supplied = _attitude_prior(dataset, poses, held_rad), dataset.observations is not None
    sightings = Sightings(
        tracks, frames.time_tdb_s, dataset.camera, prior, rms(tracks.sigma_px), is_supplied, dataset.catalogue
    )
    return Landmarks(sightings, poses.body_from_camera)


def _attitude_prior(dataset: Dataset, poses: Poses, longitude_sigma_rad: float) -> AttitudePrior:
    frames, camera, rotation = dataset.frames, dataset.description.camera, dataset.description.body.rotation
    if frames.icrf_from_camera is not None and camera:
        return AttitudePrior.measured(frames.icrf_from_camera, camera)
    start = transposed(rotation.body_from_icrf(frames.time_tdb_s)) @ poses.body_from_camera
    return AttitudePrior.unmeasured(start, rotation.pole_icrf, longitude_sigma_rad)
