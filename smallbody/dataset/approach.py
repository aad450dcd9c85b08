"""An approach dataset: pictures in sessions, a star catalogue and, if it is known, the shape."""

import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
import trimesh
from pydantic import Field, NonNegativeFloat, PositiveFloat

from smallbody.camera import Camera
from smallbody.dataset.description import DATASET_FORMAT, BodyPrior, CameraPrior, description_path
from smallbody.dataset.folder import is_approach_dataset
from smallbody.dataset.frames import Frames, read_frames, write_frames
from smallbody.dataset.stars import Stars, read_stars, write_stars
from smallbody.errors import InputError
from smallbody.figure.placement import mean_radius_km, offset_notice
from smallbody.formats.files import atomic_path, write_text
from smallbody.formats.meshes import read_mesh
from smallbody.formats.settings import Section, plain_toml, read_toml, validated
from smallbody.formats.tables import read_table
from smallbody.formats.versions import check_format
from smallbody.numerics.arrays import Array


class SessionPrior(Section):
    name: str
    start_tdb_s: float
    end_tdb_s: float
    position_sigma_km: PositiveFloat
    """Of an error that all of the session's positions share, on each axis."""


class ApproachPrior(Section):
    psf_sigma_px: Annotated[float, Field(ge=0.3, le=3.0)]
    gain_e_per_dn: PositiveFloat
    saturation_dn: PositiveFloat
    star_exposure_s: PositiveFloat
    """Frames exposed for at least this long are searched for stars, and the others for the body."""
    attitude_white_urad: NonNegativeFloat = 0.0
    """The part of `camera.attitude_sigma_urad` that is new in every frame."""
    radii_sigma: NonNegativeFloat = 0.02
    """Of the ellipsoid's size, as a share of it."""
    shape_file: str | None = None
    """A mesh in km in the body frame, from the dataset's folder."""
    sessions: Annotated[tuple[SessionPrior, ...], Field(min_length=1)]


class ApproachDescription(Section):
    format: int = DATASET_FORMAT
    body: BodyPrior
    camera: CameraPrior
    approach: ApproachPrior


@dataclass(frozen=True, eq=False)
class ApproachDataset:
    """All that the estimator is given of an approach. The shape, if known, is in km in the body frame."""

    description: ApproachDescription
    frames: Frames  # with images, attitudes, the Sun and positions
    exposure_s: Array
    stars: Stars
    shape: trimesh.Trimesh | None
    folder: Path

    @property
    def camera(self) -> Camera:
        return self.description.camera.model

    @property
    def image_paths(self) -> list[Path]:
        assert self.frames.image is not None
        return [self.folder / str(name) for name in self.frames.image]

    @property
    def is_long(self) -> Array:
        """Whether each frame was exposed for the stars, and not for the body."""
        return self.exposure_s >= self.description.approach.star_exposure_s

    def frames_of(self, session: SessionPrior) -> Array:
        """Return the indices of the frames taken during a session."""
        time_tdb_s = self.frames.time_tdb_s
        return np.flatnonzero((time_tdb_s >= session.start_tdb_s) & (time_tdb_s <= session.end_tdb_s))


def read_approach_dataset(folder: Path | str) -> ApproachDataset:
    """Read and check an approach dataset, given its folder or its `dataset.toml`. Pictures stay on disk."""
    path = description_path(folder)
    if not is_approach_dataset(path):
        raise InputError(f"{path.parent} is not an approach dataset: it has no dataset.toml with [approach].")
    settings, folder = read_toml(path), path.parent
    check_format(settings, DATASET_FORMAT, path)
    description, frames = validated(ApproachDescription, settings, str(path)), read_frames(folder / "frames.csv")
    needed = {"image": frames.image, "qw": frames.icrf_from_camera, "sun_x_km": frames.sun_km}
    for name, column in (needed | {"x_km": frames.position_km}).items():
        if column is None:
            raise InputError(f"{folder}: an approach needs rows in frames.csv, and the column {name}.")
    if not description.camera.attitude_sigma_urad:
        raise InputError(f"{path}: an approach needs camera.attitude_sigma_urad above zero.")
    if description.camera.focal_sigma or description.camera.k1_sigma:
        raise InputError(f"{path}: an approach needs a calibrated camera. Delete camera.focal_sigma and k1_sigma.")
    shape_file = description.approach.shape_file
    dataset = ApproachDataset(
        description,
        frames,
        read_table(folder / "frames.csv", ("image", "exposure_s")).numbers("exposure_s")[frames.row],
        read_stars(folder / "stars.csv"),
        _read_shape(folder / shape_file.replace("\\", "/"), description.body) if shape_file else None,
        folder,
    )
    _check_sessions(dataset, path)
    return dataset


def write_approach_dataset(dataset: ApproachDataset) -> None:
    """Write everything but the pictures. `dataset.toml` comes last, so a folder that has it is whole."""
    write_frames(dataset.folder / "frames.csv", dataset.frames, extra={"exposure_s": dataset.exposure_s})
    write_stars(dataset.folder / "stars.csv", dataset.stars)
    if dataset.shape is not None and (name := dataset.description.approach.shape_file):
        with atomic_path(dataset.folder / name) as path:
            dataset.shape.export(path)
    write_text(dataset.folder / "dataset.toml", plain_toml(dataset.description))


def _read_shape(path: Path, body: BodyPrior) -> trimesh.Trimesh:
    """Return the mesh. Limbs are matched against it, so a wrong size or origin would go into every position."""
    mesh = read_mesh(path)
    radius_km, expected_km = mean_radius_km(mesh.volume), float(np.cbrt(np.prod(body.radii_km)))
    if not 0.5 < radius_km / expected_km < 2.0:
        raise InputError(
            f"{path} has a mean radius of {radius_km:.4g} km, but body.radii_km give {expected_km:.4g}. "
            "approach.shape_file must be this body's, and in km."
        )
    if notice := offset_notice(str(path), mesh.center_mass, radius_km):
        warnings.warn(f"{notice} The origin is taken for the centre of mass.", stacklevel=2)
    return mesh


def _check_sessions(dataset: ApproachDataset, path: Path) -> None:
    sessions = dataset.description.approach.sessions
    for earlier, later in pairwise(sessions):
        if later.start_tdb_s <= earlier.end_tdb_s:
            raise InputError(f"{path}: the session {later.name!r} starts before {earlier.name!r} ends.")
    members = [dataset.frames_of(session) for session in sessions]
    for session, frames in zip(sessions, members, strict=True):
        if not len(frames):
            raise InputError(f"{path}: no frame lies in the session {session.name!r}. Check its times.")
    for row in np.delete(dataset.frames.row, np.concatenate(members))[:1]:
        raise InputError(f"{path}: frame {row} of frames.csv, counted from 0, lies in no session.")
