"""The final bundle adjustment of `reconstruct`: what fixes its datum (scale, origin and axes), and its sigmas."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from estimator.geometry.tracks import Tracks
from estimator.initial_orbit.coarse import CoarseOrbit, shared_orbit
from estimator.initial_orbit.first_poses import Start, anchored, bundle_sample, coarse_sample, ground_radii, is_long_arc
from estimator.initial_orbit.rough_poses import InitialPoses
from estimator.reconstruction.orbit_errors import OrbitErrors, orbit_errors
from estimator.sfm.bundle import Bundle, PosePriors, adjust_bundle
from estimator.sfm.free_path import MOST_FRAMES, fit_free_path
from estimator.sfm.free_priors import FreePathPriors
from estimator.sfm.longitude import LongitudeDatum
from estimator.sfm.plausibility import SIZE_SHARE
from estimator.sfm.precision import Propagation, Variances
from smallbody.astronomy.rotation import Rotation
from smallbody.dataset.folder import Dataset
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array, rms

_SHORT_ARC_RANGE_SHARE = 0.015  # a short arc must give the range to this, or the ellipsoid does better
_LONG_ARC_RANGE_SHARE = 0.1
_SHORT_ARC_SIZE_FACTOR, _LONG_ARC_SIZE_FACTOR = 1.15, 2.0  # by which an orbit's ground may differ from the ellipsoid
_ROUNDS = 3
_HELD_SIGMAS = 0.1  # attitudes that move by less are in effect held
_TOLERANCE = 3e-4  # of chi-square, for each observation
_SCALE_NOTICES = {
    "orbit": "Pictures alone give neither scale nor origin. Both come from GM and a coarse orbit, whose uncertainty is "
    "in the sigmas.",
    "ellipsoid": "No orbit gives the scale here, so scale and origin come from the rough ellipsoid, radii_km. Its size "
    f"is taken as good to {SIZE_SHARE:.0%}: if it is further off, so is every length.",
}


class Adjustment(NamedTuple):
    """An adjusted bundle, with the body's rotation and the source of its datum."""

    bundle: Bundle
    rotation: Rotation  # of the frame that the bundle is in
    scale_source: str  # positions, catalogue, orbit or ellipsoid
    orbit: OrbitErrors | None = None  # where a coarse orbit holds the datum
    tie_factor: float = 1.0  # how much more the ties err together than they would if independent
    contradicts_poses: bool = False  # the given ones, which were then kept


class Precision(NamedTuple):
    """The sigmas of the camera positions and the landmarks, including the uncertainty of the datum."""

    position_sigma_km: Array  # (frames with tracks, 3), on the ICRF axes
    landmark_sigmas_km: Array  # (landmarks, 3), on the body's axes
    scale_source: str
    contradicts_poses: bool = False

    def notices(self, longitude_datum: LongitudeDatum) -> list[str]:
        """Return what the user must be told of the datum."""
        notices = [_SCALE_NOTICES[self.scale_source]] if self.scale_source in _SCALE_NOTICES else []
        if self.contradicts_poses:
            notices.append(
                "The pictures contradict the given positions and attitudes by more than their sigmas. Those were kept, "
                "and the ties trusted less. `gravicam estimate` tests the camera and the attitudes for the cause."
            )
        return notices + (
            ["The sigmas leave out the arbitrary turn in longitude."] if longitude_datum.source == "none" else []
        )


def adjust_finally(dataset: Dataset, tracks: Tracks, start: Start) -> Adjustment:
    """Return a bundle held by an orbit if one gives the scale, and otherwise by a free path and the ellipsoid.

    An orbit must give the range to 10% over a long arc, or to 1.5% over a short one, and must put the ground near the
    ellipsoid. Prior positions, where the dataset has them, give the scale in every case. Only a sample of the tracks is
    adjusted.
    """
    sample, rough, frames = bundle_sample(dataset, anchored(dataset, tracks, start.rough)), start.rough, dataset.frames
    is_placed = frames.position_km is not None
    is_long = is_long_arc(dataset, sample.frames, rough.poses) or len(sample.frames) > MOST_FRAMES
    orbit = start.orbit
    if not (orbit or start.free_path) and (is_long or (frames.icrf_from_camera is not None and not is_placed)):
        orbit = shared_orbit(dataset, coarse_sample(dataset, tracks, rough), rough)
    if orbit and (is_long or not is_placed) and (errors := _errors_if_sound(dataset, orbit, sample.frames, is_long)):
        source = "positions" if is_placed else "catalogue" if dataset.catalogue else "orbit"
        bundle, factor = _near_orbit(dataset, sample, orbit.rough)
        return Adjustment(bundle, orbit.fit.model.rotation, source, errors, factor)
    is_posed = is_placed and frames.icrf_from_camera is not None
    if is_posed and is_long:
        return _held_by_poses(dataset, sample, rough)
    bundle = start.free_path or fit_free_path(dataset, sample, rough.poses, search=not is_posed)
    assert isinstance(bundle.priors, FreePathPriors)
    if is_posed and bundle.priors.is_widened:  # over a short arc, a slight fault of the lens is enough to do this
        return _held_by_poses(dataset, sample, rough, _HELD_SIGMAS)._replace(contradicts_poses=True)
    return Adjustment(bundle, bundle.priors.rotation(bundle.constants), "positions" if is_placed else "ellipsoid")


def _held_by_poses(dataset: Dataset, tracks: Tracks, rough: InitialPoses, most_sigmas: float = 1.0) -> Adjustment:
    bundle, factor = _near_orbit(dataset, tracks, rough, most_sigmas)
    return Adjustment(bundle, dataset.description.body.rotation, "positions", tie_factor=factor)


def adjust_near(
    dataset: Dataset, tracks: Tracks, rough: InitialPoses, tolerance: float = _TOLERANCE, tie_factor: float = 1.0
) -> Bundle:
    """Return the bundle adjusted with the rough poses as its priors.

    The priors' sigmas are divided by `tie_factor`, which gives the same poses as multiplying the ties' sigmas by it.
    `tolerance` is the convergence threshold on chi-square, for each observation.
    """
    sigmas = rough.position_sigma_km[tracks.frames] / tie_factor, rough.attitude_sigma_rad / tie_factor
    priors = PosePriors(rough.poses, tracks.frames, *sigmas)
    return adjust_bundle(tracks, dataset.camera, rough.poses, priors, tolerance * len(tracks))


def precision_of(
    dataset: Dataset, adjustment: Adjustment, tracks: Tracks, longitude_datum: LongitudeDatum
) -> Precision:
    """Return the sigmas of the positions that see `tracks`, and of their landmarks, in the longitude datum.

    Variances are added from the ties, from the datum (the coarse orbit, or else the bundle's priors), and from the
    longitude if the Sun or a named landmark gave it. The focal length's is added unless an orbit already carries it.
    Each landmark also has the variance of its own triangulation. Raises `SolutionError` if the positions are unknown.
    """
    bundle, rotation, orbit = adjustment.bundle, adjustment.rotation, adjustment.orbit
    frames, priors = bundle.tracks.frames, bundle.priors
    turns = priors.body_turns(bundle.constants) if isinstance(priors, FreePathPriors) else np.zeros((len(frames), 3, 0))
    body_from_icrf = rotation.body_from_icrf(dataset.frames.time_tdb_s[frames])
    spread = Propagation(bundle, tracks, body_from_icrf, turns, longitude_datum.turn_rad)

    def widened(part: Variances) -> Variances:
        """The bundle's own sigmas, of ties and priors alike, are too small by the tie factor."""
        return Variances(*(adjustment.tie_factor**2 * variances for variances in part))

    datum = spread.of_datum(orbit.position_body_km, orbit.body_turns) if orbit else widened(spread.of_priors())
    parts = [widened(spread.of_ties()), datum]
    if longitude_datum.is_measured:
        parts.append(spread.of_longitude(longitude_datum.sigma_rad))
    sensor = dataset.description.camera
    if not orbit and sensor and sensor.focal_sigma:
        parts.append(spread.of_focal_length(sensor.focal_sigma, adjustment.scale_source == "positions"))
    position_km2, landmark_km2 = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    landmark_km2 += max(1.0, bundle.unit_weight_sigma) ** 2 * spread.own_landmark_km2
    position_sigma_km = np.sqrt(position_km2[np.searchsorted(frames, tracks.frames)])
    if rms(position_sigma_km) > rms(bundle.poses.position_body_km[frames]):
        raise SolutionError(
            "The pictures do not tell where the camera was: its sigma exceeds its range. Their views show too little "
            "parallax. The craft or the body must move further between frames."
        )
    return Precision(position_sigma_km, np.sqrt(landmark_km2), adjustment.scale_source, adjustment.contradicts_poses)


def _errors_if_sound(dataset: Dataset, orbit: CoarseOrbit, frames: Array, is_long: bool) -> OrbitErrors | None:
    """Return the orbit's errors, or None if it cannot be trusted to give the scale.

    A craft under thrust may fit an orbit too, but at a scale that is vague, or that the ellipsoid belies.
    """
    most_share = _LONG_ARC_RANGE_SHARE if is_long else _SHORT_ARC_RANGE_SHARE
    most_factor = _LONG_ARC_SIZE_FACTOR if is_long else _SHORT_ARC_SIZE_FACTOR
    if 1.0 / most_factor < np.median(ground_radii(dataset, orbit)) < most_factor:
        with suppress(SolutionError):
            errors = orbit_errors(orbit, dataset.frames.time_tdb_s[frames])
            return errors if errors.range_share < most_share else None
    return None


def _near_orbit(
    dataset: Dataset, tracks: Tracks, rough: InitialPoses, most_sigmas: float = 1.0
) -> tuple[Bundle, float]:
    """Return the bundle adjusted near the rough poses, and the factor by which the ties were down-weighted.

    Errors that many ties share would bend the bundle further from the measured attitudes than their sigma allows. So
    the ties are trusted less until the attitudes move by under `most_sigmas` RMS (Morozov's discrepancy principle).
    """
    factor = 1.0
    for number in range(_ROUNDS + 1):
        bundle = adjust_near(dataset, tracks, rough, tie_factor=factor)
        excess = rms(bundle.prior_misfits.reshape(-1, 2, 3)[:, 1]) / factor / most_sigmas
        if excess < 1.0 or number == _ROUNDS:
            break
        factor *= 1.5 * excess
    return bundle, factor
