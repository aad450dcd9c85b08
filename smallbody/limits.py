"""Sizes far above real use. Past one, the input is refused before memory is taken."""

from smallbody.errors import InputError

MAX_DEGREE = 1200
"""Of a field that is read or simulated. Dawn's fields end at degree 20, and GRAIL's Moon at 1200."""

MAX_SOLVED_DEGREE = 100
"""Of a field that is estimated: its covariance takes 0.8 GB."""

MAX_SHAPE_DEGREE = 180
"""Of a field that is integrated from a shape."""

MAX_FRAMES = 200_000
"""Dawn took about 100,000 pictures in its whole mission."""

MAX_DOPPLER_COUNTS = 20_000_000
MAX_IMAGE_SIDE_PX = 16_384
MAX_MESH_FACES = 20_000_000
MAX_TRIALS = 1_000_000
MAX_TEXT_BYTES = 1_000_000_000


def check_limit(what: str, value: int, limit: int) -> None:
    """Refuse a count above its limit. `what` names it, as in "frames.csv: the number of frames"."""
    if value > limit:
        raise InputError(f"{what} is {value:,}, above the limit of {limit:,}. Use a smaller one.")
