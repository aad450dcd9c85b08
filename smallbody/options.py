"""What the estimator is asked to do. A scenario carries these under `[estimator]`; they hold no truth."""

from typing import Annotated, Literal

from pydantic import Field

from smallbody.formats.settings import Section
from smallbody.limits import MAX_SOLVED_DEGREE

BlockName = Literal[
    "gm",
    "coefficients",
    "pole",
    "meridian",
    "spin",
    "focal",
    "distortion",
    "alignment",
    "wobble",
    "ephemeris",
    "offset",
    "range_bias",
    "state",
    "pressure",
    "burns",
]


class EstimatorOptions(Section):
    method: Literal["joint", "two-step"] = "joint"
    """Everything solved together, or the two steps of Melim and Dellaert."""
    degree: Annotated[int, Field(ge=2, le=MAX_SOLVED_DEGREE)] | None = None
    """The highest degree reported. Unset: 6 or more, raised until it passes the degree that the data resolve (two-step: 3)."""
    guard_degrees: Annotated[int, Field(ge=0, le=20)] = 4
    """Degrees solved beyond those reported or felt, so that they do not leak in. Zero: solve only those reported."""
    kaula_from_degree: Annotated[int, Field(ge=2)] = 2
    """The lowest degree that Kaula's rule constrains. Above the solved degree, nothing is constrained."""
    tracklet_frames: Annotated[int, Field(ge=3)] = 3
    """Two-step only: the frames in a tracklet."""
    integrator: Literal["euler", "accurate"] = "euler"
    """Two-step only: the paper's one step a frame, or the joint method's integrator."""
    solve: tuple[BlockName, ...] = ()
    """Parameter blocks to solve for, even if the dataset gives them no sigma."""
    consider: tuple[BlockName, ...] = ()
    """Blocks held at their prior values, with their prior sigmas carried into the covariance."""
    fix: tuple[BlockName, ...] = ()
    """Blocks held at their prior values as if those were exact."""
