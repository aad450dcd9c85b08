"""Benchmarks run only under `make bench`. Each group holds ours and a peer, or release 0.1, on the same work."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import gravicam
from sim.simulation import simulate_measurements

ROOT, FIRST_RELEASE = Path(__file__).parents[2], "c2b2f07"
SMALL_RUN = "run demo --set orbit.orbits=2 --set imaging.frames_per_pass=8 --set imaging.pass_deg=15 --force"
# A child inherits its parent's peak of memory, so a small process stands between.
_BETWEEN = (
    "import resource, subprocess, sys; status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode; "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(status, used.ru_utime + used.ru_stime, used.ru_maxrss)"
)


@pytest.fixture(scope="session")
def demo():
    """The demo with nothing rendered yet."""
    return simulate_measurements(gravicam.load_scenario("demo"))


class Release:
    """One release's command line. Today's and the first run on the same libraries."""

    def __init__(self, folder, scratch):
        self.folder, self.scratch, self.is_warm = folder, scratch, False

    def run(self, words, one_core=True, status=0, **environment):
        """Return a command's seconds of processor time, and its peak memory in GB."""
        environment |= {"GRAVICAM_THREADS": "1", "OMP_NUM_THREADS": "1"} if one_core else {}
        command = [sys.executable, "-c", _BETWEEN, sys.executable, "-m", "gravicam", *map(str, words)]
        said = subprocess.check_output(command, cwd=self.folder, env=os.environ | environment).split()
        assert int(said[0]) == status
        return float(said[1]), int(said[2]) / (1e9 if sys.platform == "darwin" else 1e6)

    def small_run(self, **environment):
        """Run sixteen frames from pixels to gravity, which calls nearly all the compiled code."""
        return self.run([*SMALL_RUN.split(), "--out", self.scratch / os.urandom(4).hex()], **environment)

    def timed(self, benchmark, *words, one_core=True):
        """Time a command, once its code is compiled: by the processor on one core, or by the clock on all."""
        self.is_warm = self.is_warm or self.small_run()
        seconds, memory_gb = benchmark.pedantic(self.run, (words, one_core))
        benchmark.extra_info |= {"note": f"{memory_gb:.2g} GB"} | ({"processor_s": seconds} if one_core else {})


@pytest.fixture(scope="session")
def ours(tmp_path_factory):
    return Release(ROOT, tmp_path_factory.mktemp("ours"))


@pytest.fixture(scope="session")
def first(tmp_path_factory):
    """Release 0.1, from this clone's history. It is kept in `out`, with its compiled code."""
    if not (folder := ROOT / "out" / "release-0.1").exists():
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip(f"this clone lacks commit {FIRST_RELEASE}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    return Release(folder, tmp_path_factory.mktemp("first"))


@pytest.fixture(params=["ours", "first"])
def release(request):
    return request.getfixturevalue(request.param)
