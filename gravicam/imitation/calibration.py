"""Fitting a model of the tracker to a rendered sample, where the truth is known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse
from scipy.special import expit

from estimator.error_model.components import EVIDENCE
from estimator.geometry.poses import reprojection_errors_px, triangulate, without_mismatches
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS, group_partials
from estimator.measurements.landmarks.slides import TERM_COUNT, Lighting
from gravicam.imitation.campaign import Campaign
from gravicam.imitation.drawing import is_trackable
from gravicam.imitation.errors import TieErrors
from gravicam.imitation.model import Change, TrackerModel
from gravicam.imitation.sample import Sample, tracked_sample
from sim.truth import Truth
from smallbody.numerics.arrays import Array, transposed

_FEWEST_TIES = 60
_RIDGE = 0.01  # on the log odds, for a kind of loss that the sample does not vary
_SIZES_PX = np.append(0.0, np.geomspace(1e-4, 3.0, 31))


def calibrate_tracker(truth: Truth) -> TrackerModel:
    """Return the model of what the tracker does on this truth's pictures. The truth must be at the level of pixels."""
    campaign = Campaign(truth)
    if not len(campaign.pairs):
        return TrackerModel()
    sample = tracked_sample(campaign)
    tracks = sample.refined
    if len(tracks) >= _FEWEST_TIES:
        tracks = without_mismatches(tracks, campaign.camera, campaign.poses)
        tracks = tracks.select(np.isfinite(_under_first_views(campaign, tracks)[0][tracks.landmark, 0]))
    if len(tracks) < _FEWEST_TIES:
        return TrackerModel()
    model = _with_losses(campaign, sample._replace(refined=tracks))
    return _with_errors(campaign, model, tracks)


def _under_first_views(campaign: Campaign, tracks: Tracks) -> tuple[Array, Array]:
    return campaign.ground(tracks.frame[tracks.starts[:-1]], tracks.pixel_px[tracks.starts[:-1]])


def _with_losses(campaign: Campaign, sample: Sample) -> TrackerModel:
    """Return a model of the counts and the losses, by logistic regression on the features in each pair's view."""
    trials = list(_trials(campaign, sample))
    losses, tied = np.concatenate([each[2].losses for each in trials]), np.concatenate([each[3] for each in trials])

    def cost(log_odds: Array) -> tuple[float, Array]:
        odds, pull = losses @ log_odds, _RIDGE * log_odds
        return np.sum(np.logaddexp(0.0, odds) - tied * odds) + 0.5 * pull @ log_odds, (
            expit(odds) - tied
        ) @ losses + pull

    bounds = [(None, None), *[(None, 0.0)] * (losses.shape[1] - 1)]
    log_odds = optimize.minimize(cost, np.zeros(losses.shape[1]), jac=True, bounds=bounds).x
    frames = np.array(list(sample.features))
    lit_px2 = (
        np.mean(campaign.cos_incidences(frames, 40) > 0.0, axis=1).sum()
        * campaign.camera.width_px
        * campaign.camera.height_px
    )
    count = sum(len(np.unique(each.site)) for each in sample.features.values())
    model = TrackerModel(count / lit_px2, 1.0, tuple(log_odds.tolist()))
    return replace(model, detection=_detection(model, trials))


def _trials(campaign: Campaign, sample: Sample) -> Iterator[tuple[int, Array, Change, Array]]:
    """For each frame of each pair, yield it, its features in view of the other, their change, and which became ties."""
    count = len(campaign.sun)
    kept = np.isin(
        sample.matched.label * count + sample.matched.frame, sample.refined.label * count + sample.refined.frame
    )
    matches = {(edge.first, edge.second): edge.matches for edge in sample.edges}
    survived, ground = {}, {}
    for frame, each in sample.features.items():
        own_px = sample.matched.pixel_px[kept & (sample.matched.frame == frame)]
        survived[frame] = np.isin(each.pixels_px @ (1.0, 1.0j), own_px @ (1.0, 1.0j))
        ground[frame] = campaign.ground(np.full(len(each), frame), each.pixels_px)
    for pair in (tuple(pair) for pair in sample.pairs.tolist() if sample.features.keys() >= set(pair)):
        rows = matches.get(pair, np.zeros((0, 2), int))
        rows = rows[survived[pair[0]][rows[:, 0]] & survived[pair[1]][rows[:, 1]]]
        for side, (frame, other) in enumerate((pair, pair[::-1])):
            (points_km, normals), sites = ground[frame], np.unique(sample.features[frame].site)
            sites = sites[np.isfinite(points_km[sites, 0])]
            sites = sites[is_trackable(campaign, other, points_km[sites])]
            change = campaign.change(points_km[sites], normals[sites], frame, other)
            yield frame, sites, change, np.isin(sites, rows[:, side])


def _detection(model: TrackerModel, trials: list[tuple[int, Array, Change, Array]]) -> float:
    """Return the chance d of detection, which says how much likelier a feature is to be matched if it was once.

    A feature with the chances m₁ and m₂ in two other frames is matched in both with the chance d × min(m₁, m₂).
    """
    both = expected = likeliest = 0.0
    chances = [model.match_chance(change) for _, _, change, _ in trials]
    for first, (frame, sites, _, tied) in enumerate(trials):
        likeliest = max(likeliest, float(np.median(chances[first])) if len(sites) else 0.0)
        for second in (k for k in range(first) if trials[k][0] == frame):
            _, here, there = np.intersect1d(sites, trials[second][1], return_indices=True)
            both += np.sum(tied[here] & trials[second][3][there])
            expected += np.sum(np.minimum(chances[first][here], chances[second][there]))
    # One imagined feature, with the least d that the pairs allow, stands in where no three frames overlap.
    return float(np.clip((both + likeliest) / (expected + 1.0), max(likeliest, 0.05), 1.0))


def _with_errors(campaign: Campaign, model: TrackerModel, tracks: Tracks) -> TrackerModel:
    """Return the model with the variances that the tracker states, and the errors that its residuals show."""
    points_km, normals = _under_first_views(campaign, tracks)
    change, first = campaign.since_first(tracks, points_km, normals), tracks.starts[tracks.landmark]
    later = first != np.arange(len(tracks))
    stated_px2, noises = (tracks.sigma_px**2 + tracks.sigma_px[first] ** 2)[later], change.noises[later]
    fitted_px2 = np.full(len(stated_px2), stated_px2.mean())
    for _ in range(4):
        variances_px2 = optimize.nnls(noises / fitted_px2[:, None], stated_px2 / fitted_px2)[0]
        variances_px2[0] = max(variances_px2[0], 0.01 * stated_px2.min())
        fitted_px2 = noises @ variances_px2
    # A tie's weight is what counts, so the spread is centred to give the same mean weight.
    spread = float(np.std(np.log(stated_px2 / fitted_px2)))
    variances_px2 *= np.exp(0.5 * spread**2) / np.mean(fitted_px2 / stated_px2)
    model = replace(model, variances_px2=tuple(variances_px2.tolist()), spread=spread)

    residuals = _Residuals(campaign, tracks)
    sizes_px, factor = residuals.shared_sizes_px()
    rng = np.random.default_rng(0)
    scales = rng.lognormal(0.0, spread, tracks.landmark_count)
    drawn = _Residuals(campaign, replace(tracks, sigma_px=model.sigmas_px(tracks, change, scales)))
    errors_px = TieErrors(campaign, model, tracks, points_km, change, scales).draw_px(rng)
    left = np.sqrt(np.sum(drawn.unexplained(errors_px[..., None]) ** 2) / drawn.freedom)
    slide_px, within_px, revisit_px = sizes_px.tolist()
    return replace(
        model,
        sigma_factor=factor,
        error_factor=float(factor / left),
        slide_px=slide_px,
        within_px=within_px,
        revisit_px=revisit_px,
    )


class _Residuals:
    """What the true poses leave of some ties, with each landmark at its best place."""

    def __init__(self, campaign: Campaign, tracks: Tracks) -> None:
        self._campaign, self._tracks, camera, poses = campaign, tracks, campaign.camera, campaign.poses
        points_km = triangulate(tracks, camera.rays(tracks.pixel_px), poses)
        self._errors_px = reprojection_errors_px(tracks, camera, poses, points_km)
        by_point = camera.point_jacobian(poses.to_camera(tracks.frame, points_km[tracks.landmark]))
        by_point = by_point @ transposed(poses.body_from_camera[tracks.frame]) / tracks.sigma_px[:, None, None]
        strengths, axes = np.linalg.eigh(tracks.sum_by_landmark(transposed(by_point) @ by_point))
        roots = axes / np.sqrt(np.maximum(strengths, 1e-12 * strengths[:, -1:]))[:, None]
        self._basis = sparse.bsr_array((by_point @ roots[tracks.landmark], tracks.landmark, np.arange(len(tracks) + 1)))
        self.freedom = 2 * len(tracks) - 3 * tracks.landmark_count

    def unexplained(self, columns_px: Array) -> Array:
        """Return columns (n, 2, k), whitened and flattened, less what moving the landmarks can explain."""
        columns = (columns_px / self._tracks.sigma_px[:, None, None]).reshape(-1, columns_px.shape[2])
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))

    def shared_sizes_px(self) -> tuple[Array, float]:
        """Return the sigmas of the slide and of the errors shared within and between visits, and the noise's factor.

        Each size maximises the marginal likelihood in turn, and is zero unless it gains as much as the estimator asks.
        """
        columns_px, kind = self._shared_columns_px()
        columns = self.unexplained(np.concatenate([columns_px, self._errors_px[..., None]], axis=2))
        normal, sizes_px = columns.T @ columns, np.zeros(3)

        def cost(trial_px: Array) -> tuple[float, float]:
            """Return −2 ln L and the factor on the noise, for sizes in units of that factor."""
            scaled = normal * np.outer(*[np.append(trial_px[kind], 1.0)] * 2) + np.diag(
                np.append(np.ones(len(kind)), 0.0)
            )
            pivots = np.diag(np.linalg.cholesky(scaled))
            return 2.0 * (self.freedom * np.log(pivots[-1]) + np.log(pivots[:-1]).sum()), pivots[-1] / self.freedom**0.5

        for which in range(3):
            costs = np.array([cost(np.where(np.arange(3) == which, size, sizes_px))[0] for size in _SIZES_PX])
            sizes_px[which] = _SIZES_PX[np.argmin(costs + EVIDENCE * (_SIZES_PX > 0.0))]
        factor = float(cost(sizes_px)[1])
        return factor * sizes_px, factor

    def _shared_columns_px(self) -> tuple[Array, Array]:
        """Return the partials (n, 2, k) by the slide's terms and each group's, and each column's kind: 0, 1 or 2."""
        campaign, tracks = self._campaign, self._tracks
        slide = Lighting(campaign.poses, campaign.sun).slide_geometry(tracks, campaign.camera).partials(slice(None))
        run = np.cumsum(np.diff(tracks.frames, prepend=-2) > 1)[np.searchsorted(tracks.frames, tracks.frame)]
        first = tracks.starts[tracks.landmark]
        later = first != np.arange(len(tracks))
        ends, group = np.unique(np.column_stack([run, run[first]])[later], axis=0, return_inverse=True)
        groups = np.zeros((len(tracks), 2, len(ends), GROUP_TERMS))
        groups[np.flatnonzero(later), :, group.ravel()] = group_partials(campaign.camera, tracks.pixel_px[later])
        kind = np.append(np.zeros(TERM_COUNT, int), np.repeat(1 + (ends[:, 0] != ends[:, 1]), GROUP_TERMS))
        return np.concatenate([slide, groups.reshape(len(tracks), 2, -1)], axis=2), kind
