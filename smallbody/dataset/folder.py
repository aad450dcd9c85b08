"""A dataset in memory, and as a folder."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smallbody.astronomy.axes import checked_axes, positions_in_icrf
from smallbody.camera import Camera
from smallbody.dataset.description import DATASET_FORMAT, Description, description_path
from smallbody.dataset.frames import POSITION, Frames, read_frames, write_frames
from smallbody.dataset.repeated_passes import distinct_passes
from smallbody.dataset.repeated_tracks import refuse_repeated_frames, repeated_views
from smallbody.dataset.sun import sun_between_frames_km
from smallbody.errors import InputError
from smallbody.formats.files import write_text
from smallbody.formats.settings import plain_toml, read_toml, validated
from smallbody.formats.tables import read_table, write_table
from smallbody.formats.tdm import TrackingPass, read_tdm, write_tdm
from smallbody.formats.versions import check_format
from smallbody.numerics.arrays import Array

_OBSERVATION_COLUMNS = ("frame", "landmark", "column_px", "row_px", "sigma_px")
_CATALOGUE_COLUMNS = ("landmark", *POSITION, "sigma_km")


class Observations(NamedTuple):
    """Landmarks already measured. `frame` counts the dataset's frames in order of time."""

    frame: Array
    landmark: Array
    pixel_px: Array
    sigma_px: Array


class Catalogue(NamedTuple):
    """Landmarks whose places are known beforehand, sorted by number."""

    landmark: Array
    position_body_km: Array
    sigma_km: Array  # on each axis; zero holds a landmark fixed

    def of(self, landmarks: Array) -> "Catalogue":
        """Return the rows of these landmarks, which must all be in the catalogue."""
        rows = np.searchsorted(self.landmark, landmarks)
        return Catalogue(landmarks, self.position_body_km[rows], self.sigma_km[rows])


@dataclass(frozen=True, eq=False)
class Dataset:
    """All that an estimator is given. Times are TDB seconds past J2000, and vectors are ICRF, from the body."""

    description: Description
    """The sections of `dataset.toml`: the body, the camera and the other priors."""
    frames: Frames
    """One row a picture, in order of time; none in a dataset of radio tracking alone."""
    observations: Observations | None = None
    """Landmarks already measured, in place of pictures."""
    folder: Path | None = None
    """Where it is stored; None for one that is only in memory."""
    passes: list[TrackingPass] = field(default_factory=list)
    """Doppler in km/s and range in km, in order of time."""
    catalogue: Catalogue | None = None
    """Landmarks whose places in the body frame are known beforehand."""
    repeats: tuple[str, ...] = ()
    """A notice for each kind of data that the files held twice. Only one copy of such data is kept."""

    @property
    def camera(self) -> Camera:
        """The prior camera model, in pixels. Raises `InputError` if there is none."""
        if self.description.camera is None:
            raise InputError("This needs pictures or landmarks, and the dataset has none.")
        return self.description.camera.model

    @property
    def counts(self) -> dict[str, int]:
        """How many `frames` there are, and how many `landmark`, `doppler` and `range` measurements."""
        return {
            "frames": len(self.frames),
            "landmark": len(self.observations.frame) if self.observations else 0,
            "doppler": sum(len(tracked.doppler_km_s) for tracked in self.passes),
            "range": sum(len(tracked.range_km) for tracked in self.passes),
        }

    @property
    def image_paths(self) -> list[Path]:
        """The file of each of `frames`; empty without pictures."""
        if self.folder is None or self.frames.image is None:
            return []
        return [self.folder / str(name) for name in self.frames.image]

    @property
    def sun_km(self) -> Callable[[Array], Array] | None:
        """A function from times (n,) to the Sun's place from the body (n, 3); None if the dataset does not tell."""
        if self.description.ephemeris:
            return self.description.ephemeris.orbit.sun_km
        frames = self.frames
        return None if frames.sun_km is None else partial(sun_between_frames_km, frames.time_tdb_s, frames.sun_km)


def is_approach_dataset(folder: Path | str) -> bool:
    """Return whether the folder has a `dataset.toml` with an [approach] section."""
    path = description_path(folder)
    return path.is_file() and "approach" in read_toml(path)


def read_dataset(folder: Path | str) -> Dataset:
    """Read and check a dataset, given its folder or its `dataset.toml`. Pictures stay on disk."""
    path = description_path(folder)
    folder = path.parent
    if not path.is_file():
        inside = folder / "dataset"
        advice = f"Did you mean {inside}?" if inside.is_dir() else "Name the folder that holds it."
        raise InputError(f"{folder} is not a dataset: it has no dataset.toml. {advice}")
    settings = read_toml(path)
    check_format(settings, DATASET_FORMAT, path)
    if "approach" in settings:
        raise InputError(f"{folder} is an approach dataset. Give its folder to `estimate`.")
    # Positions are turned as they are read, so a dataset in memory is always in the ICRF and needs no such key.
    stated = settings["trajectory"].pop("axes", "icrf") if isinstance(settings.get("trajectory"), dict) else "icrf"
    axes = checked_axes(stated, f"{path}: trajectory.axes")
    description = validated(Description, settings, str(path), foreign=True)
    tracking, measured = description.tracking, folder / "observations.csv"
    radio_only = tracking and not (folder / "frames.csv").exists()
    frames = Frames(np.zeros(0), np.zeros(0, int)) if radio_only else read_frames(folder / "frames.csv")
    if frames.position_km is not None and axes != "icrf":
        turned_km = positions_in_icrf(axes, description.body.rotation, frames.time_tdb_s, frames.position_km)
        frames = replace(frames, position_km=turned_km)
    dataset = Dataset(
        description,
        frames,
        _read_observations(measured, frames) if measured.exists() else None,
        folder,
        read_tdm(folder / tracking.file.replace("\\", "/")) if tracking else [],
        _read_catalogue(folder / "landmarks.csv") if description.catalogue else None,
    )
    _check_complete(dataset)
    dataset = without_repeats(dataset)
    for notice in dataset.repeats:
        warnings.warn(f"{folder}: {notice}", stacklevel=2)
    return dataset


def without_repeats(dataset: Dataset) -> Dataset:
    """Return the dataset with each measurement once, and `repeats` saying what went. Raises if copies disagree."""
    notices, passes, seen = list(dataset.repeats), dataset.passes, dataset.observations
    if tracking := dataset.description.tracking:
        passes, count = distinct_passes(passes, tracking)
        if count:
            notices.append(f"{count:,} Doppler and range measurements repeat others of their station, and count once.")
    if seen:
        refuse_repeated_frames(dataset.frames.row[seen.frame], seen.landmark, seen.pixel_px)
        known = dataset.catalogue.landmark if dataset.catalogue else np.zeros(0, int)
        copies, originals = repeated_views(seen.frame, seen.landmark, seen.pixel_px, known)
        if len(copies):
            if dataset.catalogue:
                sure = (seen.pixel_px[copies] % 1.0).any(axis=1)  # neighbours may share a whole pixel
                _check_same_places(dataset.catalogue, seen.landmark[copies[sure]], seen.landmark[originals[sure]])
            notices.append(
                f"{len(copies):,} observations of {len(np.unique(seen.landmark[copies])):,} landmarks repeat the "
                "track of another landmark, and count once."
            )
            seen = Observations(*(np.delete(column, copies, axis=0) for column in seen))
    return replace(dataset, passes=passes, observations=seen, repeats=tuple(notices))


def _check_same_places(catalogue: Catalogue, copies: Array, originals: Array) -> None:
    listed = np.isin(copies, catalogue.landmark)  # and then so is the original, which would not be preferred otherwise
    one, other = catalogue.of(copies[listed]), catalogue.of(originals[listed])
    apart_km = np.linalg.norm(one.position_body_km - other.position_body_km, axis=1)
    for bad in np.flatnonzero(apart_km > 5.0 * np.hypot(one.sigma_km, other.sigma_km) + 1e-6)[:1]:
        raise InputError(
            f"Landmark {one.landmark[bad]} repeats the track of landmark {other.landmark[bad]}, but landmarks.csv "
            f"puts them {apart_km[bad]:.3g} km apart. Delete the one that is wrong."
        )


def write_dataset(folder: Path, dataset: Dataset) -> None:
    """Write everything but the pictures. `dataset.toml` comes last, so a folder that has it is whole."""
    if len(dataset.frames):
        write_frames(folder / "frames.csv", dataset.frames)
    description = dataset.description
    if named := description.named_landmark:  # the rows are written in order of time, which they may not have had
        for row in np.flatnonzero(dataset.frames.row == named.frame).tolist():
            description = description.model_copy(update={"named_landmark": named.model_copy(update={"frame": row})})
    if description.tracking:  # the name that it was read under may lead out of the folder, to the user's original
        tracking = description.tracking.model_copy(update={"file": "tracking.tdm"})
        description = description.model_copy(update={"tracking": tracking})
        write_tdm(folder / tracking.file, dataset.passes)
    if known := dataset.catalogue:
        columns = (known.landmark, *known.position_body_km.T, known.sigma_km)
        write_table(folder / "landmarks.csv", dict(zip(_CATALOGUE_COLUMNS, columns, strict=True)))
    if seen := dataset.observations:
        columns = (seen.frame, seen.landmark, *seen.pixel_px.T, seen.sigma_px)
        write_table(folder / "observations.csv", dict(zip(_OBSERVATION_COLUMNS, columns, strict=True)))
    write_text(folder / "dataset.toml", plain_toml(description))


def _read_observations(path: Path, frames: Frames) -> Observations:
    table = read_table(path, _OBSERVATION_COLUMNS)
    row, sigma_px = table.integers("frame"), table.numbers("sigma_px")
    for bad in np.flatnonzero((row < 0) | (row >= len(frames)))[:1]:
        raise InputError(f"{table.where(bad)}: frame {row[bad]} is not a row of frames.csv, counted from 0.")
    for bad in np.flatnonzero(sigma_px <= 0.0)[:1]:
        raise InputError(f"{table.where(bad)}: sigma_px must be above zero.")
    names = table.texts("landmark")
    numbered = all(name.isdecimal() and len(name) < 16 for name in names)
    landmark = table.integers("landmark") if numbered else -1 - np.unique(names, return_inverse=True)[1]
    order = np.lexsort((row, landmark))
    for bad in order[1:][(np.diff(row[order]) == 0) & (np.diff(landmark[order]) == 0)][:1]:
        raise InputError(f"{table.where(bad)}: landmark {names[bad]} is in frame {row[bad]} twice. Delete one.")
    return Observations(np.argsort(frames.row)[row], landmark, table.numbers("column_px", "row_px"), sigma_px)


def _read_catalogue(path: Path) -> Catalogue:
    table = read_table(path, _CATALOGUE_COLUMNS)
    landmark, sigma_km = table.integers("landmark"), table.numbers("sigma_km")
    order = np.argsort(landmark, kind="stable")
    for bad in order[1:][np.diff(landmark[order]) == 0][:1]:
        raise InputError(f"{table.where(bad)}: landmark {landmark[bad]} appears twice. Delete one.")
    for bad in np.flatnonzero(sigma_km < 0.0)[:1]:
        raise InputError(f"{table.where(bad)}: sigma_km must not be negative.")
    return Catalogue(landmark[order], table.numbers(*POSITION)[order], sigma_km[order])


def _check_complete(dataset: Dataset) -> None:
    description, frames, folder = dataset.description, dataset.frames, dataset.folder
    if description.tracking and description.ephemeris is None:
        raise InputError(f"{folder}: [tracking] needs an [ephemeris], to tell where the body is.")
    ephemeris = description.ephemeris
    if description.tracking and ephemeris and bool(ephemeris.position_sigma_km) != bool(ephemeris.velocity_sigma_km_s):
        raise InputError(
            f"{folder}: [ephemeris] needs position_sigma_km and velocity_sigma_km_s both above zero to be "
            "corrected. Give both, or neither to hold it fixed."
        )
    if description.tracking and not len(frames):
        return
    if dataset.catalogue and not (
        dataset.observations and np.isin(dataset.catalogue.landmark, dataset.observations.landmark).any()
    ):
        raise InputError(f"{folder}: no landmark of the catalogue is in observations.csv under the same number.")
    if not len(frames):
        raise InputError(f"{folder}: frames.csv has no rows.")
    if description.camera is None:
        raise InputError(f"{folder}: dataset.toml needs a [camera] section.")
    if frames.image is None and dataset.observations is None:
        raise InputError(f"{folder}: frames.csv has no column image, and there is no observations.csv. Add one.")
    if frames.icrf_from_camera is not None and description.camera.attitude_sigma_urad is None:
        raise InputError(f"{folder}: frames.csv has attitudes, so dataset.toml needs camera.attitude_sigma_urad.")
    if frames.position_km is not None and description.trajectory is None:
        raise InputError(f"{folder}: frames.csv has positions, so dataset.toml needs trajectory.position_sigma_km.")
