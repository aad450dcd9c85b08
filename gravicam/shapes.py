"""The jobs that start from a solution's ground: its shape, and its export to SPC."""

from collections.abc import Sequence
from pathlib import Path

from estimator.maplets.maplet import maplet_files
from estimator.shape import spc
from estimator.shape.bigmap import Site
from estimator.shape.cameras import cameras_of
from estimator.shape.files import write_shape
from estimator.shape.pipeline import Shape, build_shape, check_q
from estimator.shape.store import has_maplets
from estimator.solution import Solution, read_solution
from gravicam.folders import claim, fingerprint
from gravicam.reports.shape import write_shape_report
from gravicam.shape_score import read_truth, score_shape
from smallbody.dataset.folder import Dataset, read_dataset
from smallbody.errors import InputError
from smallbody.formats.files import write_text
from smallbody.formats.gaskell import landmark_text, sumfile_text
from smallbody.workers import Progress, silent

PathLike = str | Path


def shape(
    solution: PathLike | Solution,
    out: PathLike | None = None,
    *,
    dataset: PathLike | Dataset | None = None,
    truth: PathLike | None = None,
    q: int | None = None,
    bigmaps: Sequence[Sequence[float]] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Shape:
    """A closed model and bigmaps, from a solution's maplets or else its landmarks.

    A `Solution` in memory gives its landmarks: only a folder holds all the maplets. Each bigmap is
    (latitude°, longitude°, km a pixel) and optionally a side; by default there is one, where the data lie thickest.
    """
    check_q(q)
    sites, folder = None if bigmaps is None else [_site(numbers) for numbers in bigmaps], None
    if not isinstance(solution, Solution):
        folder, dataset, truth = _inputs(Path(solution), dataset, truth)
        solution = read_solution(folder)
    data = dataset if dataset is None or isinstance(dataset, Dataset) else read_dataset(dataset)
    if out is not None:
        _keep_apart(Path(out), folder, data.folder if data else None, truth)
    known = None if truth is None else read_truth(Path(truth))
    maplets = folder if folder and has_maplets(folder) else None
    if out is not None:
        files = [*(maplet_files(maplets) if maplets else ()), truth and Path(truth) / "scenario.toml"]
        inputs = [solution.landmarks_body_km, solution.summary, data and data.description, q, sites]
        claim(Path(out), "shape", fingerprint(inputs, files), force)
    result = build_shape(solution, data, maplets, q, sites, progress)
    if known:
        result.summary["truth"] = score_shape(result, solution, *known)
    if out is not None:
        write_shape(Path(out), result)
        write_shape_report(Path(out) / "report.html", result)
    return result


def export_spc(
    solution: PathLike,
    out: PathLike,
    *,
    dataset: PathLike | Dataset | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[int, int]:
    """Write a SUMFILE for each frame and a landmark file for each landmark. Returns how many of each."""
    out = Path(out)
    network, data, folder = stored_network(solution, dataset, out)
    pictures = list(spc.sumfiles(network, data))
    claim(out, "export-spc", fingerprint([network.points_km, data.description], [folder / "poses.csv"]), force)
    # Flushing each of many thousand small files would take minutes. The lists come last, and vouch for them.
    for name in ("SUMFILES", "LMKFILES"):
        (out / name).mkdir(exist_ok=True)
    for picture in pictures:
        (out / "SUMFILES" / f"{picture.name}.SUM").write_bytes(sumfile_text(picture).encode())
    count = len(network.points_km)
    for done, landmark in enumerate(spc.landmarks(network), start=1):
        (out / "LMKFILES" / f"{landmark.name}.LMK").write_bytes(landmark_text(landmark).encode())
        progress("Landmark files", done, count)
    write_text(out / "PICTLIST.TXT", "".join(f" {picture.name}\n" for picture in pictures) + "END\n")
    write_text(out / "LMRKLIST.TXT", "".join(f"{spc.landmark_name(number)}\n" for number in range(count)) + "END\n")
    return len(pictures), count


def stored_network(
    solution: PathLike, dataset: PathLike | Dataset | None, out: Path
) -> tuple[spc.Network, Dataset, Path]:
    """A stored solution's landmarks and their views, its dataset and its folder, for an export to `out`."""
    folder, dataset, _ = _inputs(Path(solution), dataset, None)
    solved = read_solution(folder)
    if dataset is None:
        raise InputError("An export needs the camera and the frames. Name the solution's dataset with --dataset.")
    data = dataset if isinstance(dataset, Dataset) else read_dataset(dataset)
    _keep_apart(out, folder, data.folder)
    return spc.network_of(solved, folder, data, cameras_of(solved, data)), data, folder


def _inputs(
    folder: Path, dataset: PathLike | Dataset | None, truth: PathLike | None
) -> tuple[Path, PathLike | Dataset | None, PathLike | None]:
    """The folder of a `run` brings its own dataset and truth."""
    if not (folder / "solution").is_dir() or (folder / "solution.json").exists():
        return folder, dataset, truth
    own_dataset, own_truth = (path if path.is_dir() else None for path in (folder / "dataset", folder / "truth"))
    return folder / "solution", dataset or own_dataset, truth or own_truth


def _keep_apart(out: Path, *inputs: PathLike | None) -> None:
    """Replacing the results in such a folder would remove the inputs."""
    for given in (Path(path).resolve() for path in inputs if path):
        if out.resolve() == given or (out.resolve() == given.parent and given.name in ("solution", "dataset", "truth")):
            raise InputError(f"{out} holds this job's inputs. Name another folder, such as {out / 'shape'}.")


def _site(numbers: Sequence[float]) -> Site:
    if len(numbers) not in (3, 4) or any(side % 1 for side in numbers[3:]):
        raise InputError("A bigmap is a latitude, a longitude, km a pixel, and optionally a whole number of pixels.")
    return Site(numbers[0], numbers[1], numbers[2], *map(int, numbers[3:]))
