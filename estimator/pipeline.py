"""The estimator's entry points."""

from estimator.joint import solve_jointly
from estimator.journal import Journal
from estimator.reconstruction import reconstruct
from estimator.results import solution_of_fit, solution_of_scene
from estimator.solution import Solution
from smallbody.dataset.folder import Dataset
from smallbody.options import EstimatorOptions
from smallbody.workers import Progress, silent

_START_BUNDLE_PER_FRAME = 30  # enough to find mismatches; the joint solution uses every track


def estimate_gravity(dataset: Dataset, options: EstimatorOptions, progress: Progress = silent) -> Solution:
    journal = Journal(progress)
    scene = reconstruct(dataset, journal, _START_BUNDLE_PER_FRAME)
    fit, degree = solve_jointly(dataset, scene, options, journal)
    return solution_of_fit(fit, degree, "joint", journal, dataset)


def reconstruct_scene(dataset: Dataset, progress: Progress = silent) -> Solution:
    journal = Journal(progress)
    return solution_of_scene(dataset, reconstruct(dataset, journal), journal)
