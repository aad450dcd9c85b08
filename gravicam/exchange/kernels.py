"""Dawn's geometry, camera and the body's rotation from SPICE kernels.

Positions are geometric. Seen from a spacecraft that moves with the body, light time and aberration cancel but for
the relative speed over c, about a microradian. The Sun is where it appears from the body, since that lights it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import spiceypy as spice
from spiceypy.utils.exceptions import SpiceyError

from gravicam.exchange.products import Product
from smallbody.arrays import Array
from smallbody.camera import Camera
from smallbody.errors import InputError
from smallbody.rotation import DAY_S, Rotation

_DAWN = -203
_INSTRUMENTS = {"FC1": -203110, "FC2": -203120}
_SUFFIXES = (".tls", ".tsc", ".tf", ".ti", ".tpc", ".bpc", ".bsp", ".bc")
_MAX_POOL_NAMES = 26_003
_CLOCK_TOLERANCE_S = 2.0


def kernel_files(names: Sequence[Path]) -> list[Path]:
    """In the order of loading, where the last wins. In a folder, Dawn's own come after the generic ones."""
    files = []
    for name in names:
        found = [p for p in name.rglob("[!.]*") if p.suffix.lower() in _SUFFIXES] if name.is_dir() else [name]
        if not found or not name.exists():
            raise InputError(f"{name} is neither a SPICE kernel nor a folder that holds some. Check --kernels.")
        files += sorted(found, key=lambda path: (path.name.lower().startswith("dawn"), path.name.lower()))
    return files


@contextmanager
def loaded(files: Sequence[Path]) -> Iterator[None]:
    """The kernels on top of any that the caller has loaded. Afterwards the pool is as it was."""
    before, ours = _pool(), []
    try:
        for path in files:
            count = spice.ktotal("ALL")
            try:
                spice.furnsh(str(path))
            except SpiceyError as error:
                raise InputError(f"{path} cannot be loaded: {error.long or error.short} Check --kernels.") from None
            finally:
                ours += [path] * (spice.ktotal("ALL") > count)
        yield
    finally:
        for path in reversed(ours):
            spice.unload(str(path))
        # Unloading a text kernel rebuilds the pool from files, which loses values that were set by hand.
        after = _pool()
        for name in after.keys() - before.keys():
            spice.dvpool(name)
        for name, values in before.items():
            if after.get(name) != values:
                (spice.pcpool if isinstance(values[0], str) else spice.pdpool)(name, values)


def located(product: Product, body: str) -> Product:
    """With whatever the kernels know in place of the label's values."""
    time_tdb_s, known = product.time_tdb_s, dict[str, Any]()
    if product.clock:
        with suppress(SpiceyError):
            time_tdb_s = float(spice.scs2e(_DAWN, product.clock[0])) + product.clock[1]
    if abs(time_tdb_s - product.time_tdb_s) > _CLOCK_TOLERANCE_S:
        raise InputError(
            f"{product.path}: its clock count and START_TIME are {abs(time_tdb_s - product.time_tdb_s):.1f} s apart. "
            "Check the label and the clock kernel."
        )
    with suppress(SpiceyError):
        known["icrf_from_camera"] = spice.pxform(f"DAWN_{product.instrument or 'FC2'}", "J2000", time_tdb_s)
    with suppress(SpiceyError):
        known["position_km"] = spice.spkpos(str(_DAWN), time_tdb_s, "J2000", "NONE", body)[0]
    with suppress(SpiceyError):
        known["sun_km"] = spice.spkpos("SUN", time_tdb_s, "J2000", "LT+S", body)[0]
    return replace(product, time_tdb_s=time_tdb_s, **known)


def camera_of(instrument: str, filter_number: int) -> Camera | None:
    prefix = f"INS{_INSTRUMENTS[instrument] - filter_number}_"
    keys = ("FOCAL_LENGTH", "PIXEL_SIZE", "PIXEL_SAMPLES", "PIXEL_LINES", "CCD_CENTER", "RAD_DIST_COEFF")
    focal_mm, pitch_um, columns, rows, centre_px, per_mm2 = values = [_numbers(prefix + key) for key in keys]
    if not all(map(len, values)):
        return None
    fx_px, fy_px = (1e3 * focal_mm[0] / np.resize(pitch_um, 2)).tolist()
    cx_px, cy_px = np.resize(centre_px, 2).tolist()
    k1 = float(per_mm2[0] * focal_mm[0] ** 2)
    return Camera(int(columns[0]), int(rows[0]), fx_px, fy_px, cx_px, cy_px, (k1, 0.0, 0.0, 0.0, 0.0))


def rotation_of(body: str, time_tdb_s: float) -> Rotation | None:
    """A pole that moves is held where it is at the given time."""
    try:
        code = spice.bods2c(body)
        body_from_icrf = spice.tipbod("J2000", code, time_tdb_s)
    except SpiceyError:
        return None
    ra, dec, meridian, nutation = (
        _numbers(f"BODY{code}_{key}") for key in ("POLE_RA", "POLE_DEC", "PM", "NUT_PREC_PM")
    )
    if len(meridian) < 2:
        return None
    if not np.concatenate([ra[1:], dec[1:], meridian[2:], nutation]).any():
        return Rotation(float(ra[0]), float(dec[0]), float(meridian[0]), float(meridian[1]))
    angle, tilt, node = np.degrees(spice.m2eul(body_from_icrf, 3, 1, 3)).tolist()
    spin = float(meridian[1])
    return Rotation((node - 90.0) % 360.0, 90.0 - tilt, (angle - spin * time_tdb_s / DAY_S) % 360.0, spin)


def _numbers(name: str) -> Array:
    return np.array(spice.gdpool(name, 0, 100)) if spice.expool(name) else np.zeros(0)


def _pool() -> dict[str, list[Any]]:
    try:
        names = spice.gnpool("*", 0, _MAX_POOL_NAMES, 34)
    except SpiceyError:  # it is empty
        return {}
    sizes = {name: spice.dtpool(name) for name in names}
    return {
        name: list((spice.gcpool if kind == "C" else spice.gdpool)(name, 0, n)) for name, (n, kind) in sizes.items()
    }
