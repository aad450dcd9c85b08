"""The parameter blocks of a problem, with the priors that the dataset gives and the roles that the user chose."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimator.engine.model import Arc, Model, Problem
from estimator.engine.parameters import Block, Parameters, Role
from smallbody.dataset.description import BodyPrior
from smallbody.errors import InputError
from smallbody.figure import ellipsoid
from smallbody.gravity import harmonics
from smallbody.gravity.field import kaula_rms
from smallbody.numerics.arrays import Array
from smallbody.options import EstimatorOptions

SLIDE_MODES = 12  # see `error_model.slide`
_WEAK_STATE_SHARE = 0.3  # of radius and speed: keeps an arc with too few frames from spoiling the others
_LONGITUDE_MARGIN = 5.0  # the weak priors then narrow the sigma of longitude by 2% at most
_CROSS_PRESSURE_SHARE = 0.2  # of the sigma along the Sun line
_FREE_J2_SIGMA = 0.1
_MERIDIAN_SIGMA_DEG = 5.0
_EXACT_BURN_KM_S = 1e-13
_STATE_NAMES = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")


def build_model(problem: Problem, options: EstimatorOptions, degree: int) -> Model:
    """Return a model at its start values, with a field to `degree` and each block in the role that `options` give.

    Every block starts at its prior, except that solved coefficients start at degree 2 of the uniform ellipsoid.
    """
    blocks = [*_body_blocks(problem, options, degree), *_camera_blocks(problem), *problem.extra_blocks]
    for number, arc in enumerate(problem.arcs):
        blocks += [replace(block, arc=number) for block in _arc_blocks(problem, arc)]
    return Model(problem, Parameters(_with_role(_as_learned(block, problem), options) for block in blocks))


def with_degree(model: Model, options: EstimatorOptions, degree: int) -> Model:
    """Return the model rebuilt to another degree or with other options, keeping the values that it has solved."""
    return build_model(model.problem, options, degree).initialized_from(model)


def absent_blocks_notice(model: Model, options: EstimatorOptions) -> str | None:
    """Return a warning that names the blocks that the options solve or consider and the model lacks, or None."""
    present = {block.kind for block in model.parameters.blocks.values() if block.names}
    if absent := sorted({*options.solve, *options.consider} - present):
        return f"These data bring no such parameters, so none is solved or considered for: {', '.join(absent)}."
    return None


def block_of(kind: str, names: Sequence[str], prior: ArrayLike, sigma: ArrayLike | None) -> Block:
    """Return a global block at its prior. It is solved if all its sigmas are given and not zero, and else fixed.

    `prior` and `sigma` are broadcast over the names. An absent or zero sigma is stored as infinite, so that the block
    has no prior if the options then solve it.
    """
    centre = np.broadcast_to(np.asarray(prior, float), len(names)).copy()
    sigmas = np.broadcast_to(np.asarray(0.0 if sigma is None else sigma, float), len(names))
    role = Role.SOLVED if sigmas.all() else Role.FIXED
    return Block(kind, names, centre, np.where(sigmas > 0.0, sigmas, np.inf), role, centre)


def coefficient_sigmas(body: BodyPrior, degree: int) -> Array:
    """Return the prior sigma of each normalised coefficient, in series order.

    Kaula's rule gives K / n² at degree n (Konopliv et al. 2011). Spin and elongation make a few coefficients far larger
    than that, so the coefficient of a uniform ellipsoid of the body's radii is added in quadrature, up to degree 8, and
    J2 is left nearly free.
    """
    figure = ellipsoid.uniform_coefficients(body.ellipsoid_km, body.reference_radius_km, min(degree, 8))
    figure = np.pad(figure, (0, harmonics.size(degree) - len(figure)))
    n = harmonics.degrees(degree)
    # The long axis need not lie on the meridian, so a sine term may be as large as its cosine term.
    sigmas = np.hypot(kaula_rms(body.kaula_constant, n), figure[n * n + harmonics.orders(degree)])
    sigmas[harmonics.cosine_index(2, 0)] += _FREE_J2_SIGMA
    return np.asarray(sigmas)


def _body_blocks(problem: Problem, options: EstimatorOptions, degree: int) -> Iterator[Block]:
    body, catalogue, ephemeris = problem.description.body, problem.description.catalogue, problem.description.ephemeris
    yield block_of("gm", ["gm_km3_s2"], body.gm_km3_s2, body.gm_sigma_km3_s2)
    constrained = harmonics.degrees(degree) >= options.kaula_from_degree
    centres, sigmas = np.zeros(len(constrained)), coefficient_sigmas(body, degree)
    if problem.field_prior:
        shared = min(len(centres), len(problem.field_prior[0]))
        centres[:shared], sigmas[:shared] = (series[:shared] for series in problem.field_prior)
    field = block_of(
        "coefficients", harmonics.names(degree)[4:], centres[4:], np.where(constrained, sigmas, np.inf)[4:]
    )
    start = ellipsoid.uniform_coefficients(body.ellipsoid_km, body.reference_radius_km, 2)[4:]
    yield replace(field, value=np.pad(start, (0, len(field.names) - len(start))))
    pole_deg = (body.pole_ra_deg, body.pole_dec_deg)
    yield block_of("pole", ["pole_ra_deg", "pole_dec_deg"], pole_deg, body.pole_sigma_deg)
    meridian_deg = np.degrees(body.rotation.meridian_rad(problem.anchor_tdb_s))
    yield block_of("meridian", ["meridian_at_anchor_deg"], meridian_deg, _MERIDIAN_SIGMA_DEG if catalogue else None)
    yield block_of("spin", ["spin_deg_per_day"], body.spin_deg_per_day, body.spin_sigma_deg_per_day)
    if problem.longitude_sigma_rad:
        yield block_of("longitude", ["longitude_rad"], 0.0, problem.longitude_sigma_rad)
    if body.wobble_period_days:
        names = [f"wobble_{term}_{swing}" for term in ("C2_1", "S2_1") for swing in ("cos", "sin")]
        yield block_of("wobble", names, 0.0, body.wobble_sigma)
    if ephemeris and problem.description.tracking:
        sigmas = np.repeat([ephemeris.position_sigma_km or 0.0, ephemeris.velocity_sigma_km_s or 0.0], 3)
        yield block_of("ephemeris", [f"ephemeris_d{name}" for name in _STATE_NAMES], 0.0, sigmas)
    if catalogue:
        yield block_of("offset", [f"catalogue_offset_{x}_km" for x in "xyz"], 0.0, catalogue.offset_sigma_km)


def _camera_blocks(problem: Problem) -> Iterator[Block]:
    if camera := problem.description.camera:
        yield block_of("focal", ["focal_scale"], 1.0, camera.focal_sigma)
        yield block_of("distortion", ["k1"], camera.distortion[0], camera.k1_sigma)
        yield block_of("alignment", [f"alignment_{x}_urad" for x in "xyz"], 0.0, camera.alignment_sigma_urad)
        yield block_of("slide", [f"slide{k}_px" for k in range(SLIDE_MODES)], 0.0, None)


def _arc_blocks(problem: Problem, arc: Arc) -> Iterator[Block]:
    # These priors are centred on the start, so together they must not seem to measure its longitude.
    share = max(_WEAK_STATE_SHARE, _LONGITUDE_MARGIN * problem.longitude_sigma_rad * np.sqrt(2 * len(problem.arcs)))
    sigmas = arc.state_sigma or share * np.linalg.norm(arc.state.reshape(2, 3), axis=1)
    yield block_of("state", _STATE_NAMES, arc.state, np.repeat(sigmas, 3))
    if (craft := problem.description.spacecraft) and problem.sun_km:
        sigmas = craft.srp_sigma * np.array([1.0, _CROSS_PRESSURE_SHARE, _CROSS_PRESSURE_SHARE])
        yield block_of("pressure", ["pressure_scale", "pressure_east", "pressure_north"], (1, 0, 0), sigmas)
    names = [f"burn{k}_v{x}_km_s" for k in range(len(arc.burns)) for x in "xyz"]
    planned = np.ravel([burn.delta_v_km_s for burn in arc.burns])
    sigmas = np.repeat(arc.burn_sigmas_km_s, 3)
    # A block is solved or fixed whole, and one exact burn must not fix the others.
    yield block_of("burns", names, planned, np.maximum(sigmas, _EXACT_BURN_KM_S) if sigmas.any() else sigmas)


def _as_learned(block: Block, problem: Problem) -> Block:
    """Return the block with the sigma that was learned for it, if any, which also makes it a solved one."""
    sigma = problem.learned_sigmas.get(block.kind)
    return block_of(block.kind, block.names, block.prior, sigma) if sigma else block


def _with_role(block: Block, options: EstimatorOptions) -> Block:
    chosen = {Role.SOLVED: options.solve, Role.CONSIDERED: options.consider, Role.FIXED: options.fix}
    role = next((role for role, kinds in chosen.items() if block.kind in kinds), block.role)
    if role is Role.CONSIDERED and not np.isfinite(block.sigma).all():
        raise InputError(f"{block.kind} cannot be considered, because it has no prior sigma. Give it one.")
    return replace(block, role=role, value=block.value if role is Role.SOLVED else block.prior)
