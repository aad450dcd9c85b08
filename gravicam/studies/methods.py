"""The estimator that a study runs: one of ours, or a user's own function or command."""

import importlib
import importlib.util
import shlex
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from estimator.pipeline import estimate_gravity
from estimator.solution import Solution, read_solution
from smallbody.dataset.folder import Dataset
from smallbody.errors import InputError, SolutionError
from smallbody.field import GravityField
from smallbody.options import EstimatorOptions

BUILT_IN = ("joint", "two-step")
_PLACEHOLDERS = ("{dataset}", "{out}")

# Given the dataset's folder and an empty one; returns the result, or writes it there and returns None.
Function = Callable[[Path, Path], Solution | GravityField | None]


@dataclass(frozen=True)
class Method:
    """`joint`, `two-step`, `module:function`, `file.py:function`, or a command with `{dataset}` and `{out}` in it."""

    name: str
    function: Function | None = None  # given from Python, in place of a name to look up
    degree: int | None = None  # for one of ours, where the options leave it unset

    @staticmethod
    def of(given: "str | Function | Method") -> "Method":
        """Checked now, so that a typing error costs no trials."""
        if isinstance(given, Method):
            return given
        if not isinstance(given, str):
            return Method(f"{given.__module__}:{getattr(given, '__qualname__', type(given).__name__)}", given)
        method = Method(given.strip())
        if method.is_command:
            _command_words(method.name)
        elif not method.is_built_in:
            _find_function(method.name)
        return method

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN

    @property
    def is_command(self) -> bool:
        return any(placeholder in self.name for placeholder in _PLACEHOLDERS)

    @property
    def source_file(self) -> Path | None:
        """The Python file that the name points into."""
        place = self.name.rpartition(":")[0]
        return Path(place) if place.endswith(".py") and not self.is_command and self.function is None else None

    def loaded(self) -> Function:
        return self.function or _find_function(self.name)

    def solve(self, dataset: Dataset, options: EstimatorOptions, out: Path) -> Solution:
        """A user's estimator is given the dataset's folder, so for those it must have one."""
        if self.is_built_in:
            changes = {"method": self.name, "degree": options.degree or self.degree}
            return estimate_gravity(dataset, options.model_copy(update=changes))
        assert dataset.folder is not None
        out.mkdir(parents=True, exist_ok=True)
        if self.is_command:
            _run_command(self.name, dataset.folder, out)
            return read_solution(out)
        result = self.loaded()(dataset.folder, out)
        if isinstance(result, GravityField):
            return Solution(gravity=result)
        if result is not None and not isinstance(result, Solution):
            raise SolutionError(f"{self.name} returned a {type(result).__name__}, not a Solution or a GravityField.")
        return result or read_solution(out)


def _find_function(name: str) -> Function:
    place, _, attribute = name.rpartition(":")
    if not place:
        raise InputError(
            f"There is no method {name!r}. Give {' or '.join(BUILT_IN)}, module:function, file.py:function, "
            "or a command with {dataset} and {out} in it."
        )
    try:
        spec = importlib.util.spec_from_file_location(Path(place).stem, place) if place.endswith(".py") else None
        if spec and spec.loader:
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(place)
    except Exception as error:  # the user's own code may raise anything
        raise InputError(f"The method {name} cannot be loaded: {type(error).__name__}: {error}") from None
    if not callable(function := getattr(module, attribute, None)):
        raise InputError(f"{place} has no function {attribute}.")
    found: Function = function
    return found


def _command_words(command: str) -> list[str]:
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"The command {command!r} cannot be read: {error}.") from None
    if missing := [placeholder for placeholder in _PLACEHOLDERS if placeholder not in command]:
        raise InputError(f"The command {command!r} must also have {missing[0]} in it.")
    if shutil.which(words[0]) is None:
        raise InputError(f"The program {words[0]} was not found.")
    return words


def _run_command(command: str, dataset: Path, out: Path) -> None:
    """No shell is involved, so folders with spaces need no quotes."""
    words = [word.replace("{dataset}", str(dataset)).replace("{out}", str(out)) for word in _command_words(command)]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if done.returncode:
        last = (done.stderr.strip() or done.stdout.strip() or "no message").splitlines()[-1]
        raise SolutionError(f"The command ended with status {done.returncode}: {last}")
