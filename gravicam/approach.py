"""The jobs of approach navigation. `gravicam run`, `simulate` and `estimate` hand an approach to these."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimator.approach.navigation import navigate
from estimator.approach.solution import ApproachSolution, write_approach_solution
from gravicam.approach_scoring import ApproachComparison, compare_approach
from gravicam.folders import claim, fingerprint
from gravicam.reports.approach import write_approach_report
from scenarios.loading import load_scenario
from scenarios.schema import Scenario
from sim.approach.simulation import write_approach
from sim.approach.truth import make_approach_truth
from smallbody.dataset.approach import ApproachDataset, read_approach_dataset
from smallbody.dataset.frames import read_frames
from smallbody.formats.files import write_json
from smallbody.workers import Progress, silent


def run_approach(
    scenario: str | Path | Scenario,
    out: str | Path,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> ApproachComparison:
    """Simulate, navigate and score. The estimator gets the dataset's folder and nothing else."""
    out, settings = Path(out), load_scenario(scenario, seed, overrides)
    simulate_approach(settings, out, force=force, progress=progress)
    solution = _solve(read_approach_dataset(out / "dataset"), out / "solution", force, progress)
    comparison = compare_approach(solution, read_frames(out / "truth" / "poses.csv"), settings.body.model.rotation)
    write_json(out / "score.json", comparison.score)
    write_approach_report(out / "report.html", solution, comparison)
    return comparison


def simulate_approach(
    scenario: str | Path | Scenario,
    out: str | Path,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> ApproachDataset:
    """Write `out/dataset` and `out/truth`. Frames that an interrupted run finished are kept."""
    settings = load_scenario(scenario, seed, overrides)
    truth = make_approach_truth(settings)
    inputs = settings.model_dump(exclude={"estimator", "description"}, exclude_defaults=True)
    claim(Path(out), "simulate", fingerprint(inputs, [truth.approach.star_file, settings.shape.source]), force)
    return write_approach(truth, Path(out), progress)


def estimate_approach(
    dataset: str | Path | ApproachDataset,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> ApproachSolution:
    """Pointing, centres of figure, pole and spin from a dataset alone."""
    data = dataset if isinstance(dataset, ApproachDataset) else read_approach_dataset(dataset)
    if out is None:
        return navigate(data, progress)
    solution = _solve(data, Path(out), force, progress)
    write_approach_report(Path(out) / "report.html", solution)
    return solution


def _solve(dataset: ApproachDataset, out: Path, force: bool, progress: Progress) -> ApproachSolution:
    shape = None if dataset.shape is None else [dataset.shape.vertices, dataset.shape.faces]
    inputs = [dataset.description, vars(dataset.frames), dataset.exposure_s, vars(dataset.stars), shape]
    claim(out, "approach", fingerprint(inputs, dataset.image_paths), force)
    solution = navigate(dataset, progress)
    write_approach_solution(out, solution)
    return solution
