"""From the words of a command to its function, and from its errors to a message and a status."""

import sys
import warnings
from collections.abc import Sequence

from cyclopts import CycloptsError

from gravicam.cli import exchange, files, interior, pipeline, planning, regression, shape, studies
from gravicam.cli.app import app
from gravicam.cli.menu import MENU
from gravicam.cli.slips import explained
from smallbody.errors import InputError, SolutionError

# Importing a module of commands registers them with the application.
__all__ = ["app", "dispatch", "exchange", "files", "interior", "pipeline", "planning", "regression", "shape", "studies"]
for _commands in MENU.values():
    for _name, _summary in _commands.items():
        app[_name].help = _summary


def dispatch(arguments: Sequence[str]) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("Note", message)
        try:
            return int(app(list(arguments), exit_on_error=False, print_error=False, result_action="return_value") or 0)
        except CycloptsError as error:
            _say("Error", explained(error, arguments))
            return 2
        except InputError as error:
            _say("Error", error)
            return 2
        except SolutionError as error:
            _say("Failed", error)
            return 1
        except OSError as error:
            cause = f"{error.strerror or error}: {error.filename or ''}"
            _say("Failed", f"{cause}. Mend that, and run the same command to resume.")
            return 2 if isinstance(error, PermissionError | NotADirectoryError | FileNotFoundError) else 1
        except KeyboardInterrupt:
            _say("Interrupted", "run the same command to resume.")
            return 130


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)
