"""The ``fim-switch`` command. Each subcommand imports what it needs, so that help and mistakes are quick."""

import sys
import warnings
from importlib import metadata
from typing import Annotated

from typer import Exit, Option, Typer

from .._errors import REFUSALS
from .fit import design, fit
from .flags import for_typer
from .simulate import export, simulate
from .solve import figures, grow, solve
from .validate import check, report, validate

_HELP = (
    "Simulate a genetic switch or any small reaction model, solve it exactly, check a solver against that "
    "solution, and fit it to data.\n\n"
    "A switch such as fim in E. coli flips between on and off. While on, it makes a recombinase, R1 (FimE), "
    "at the rate k2. Each molecule decays at k1, and flips the switch off at k3_on or on at k3_off. Without "
    "R1, the switch flips off at k4_on and on at k4_off. Use any one unit of time for all rates and times."
)

app = Typer(help=_HELP, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        print(f"fim-switch {metadata.version('fim-switch')}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """The flags that come before a command."""


for _command in (simulate, solve, figures, grow, validate, check, report, fit, design, export):
    app.command(_command.__name__)(for_typer(_command))


def _explained(error: Exception) -> str | None:
    """The message for an error of the input, the machine or a solver. Any other is a mistake of ours."""
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, REFUSALS):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for this"
    if type(error).__module__.startswith("gillespy2."):
        return str(error.__cause__ or error)
    return None


def _was_interrupted(error: BaseException | None) -> bool:
    """Numba turns Ctrl-C inside a compiled call into a ``SystemError``, which has it as a cause."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="fim-switch")
    except Exception as error:
        if _was_interrupted(error):
            sys.exit(130)
        explained = _explained(error)
        if explained is None:
            raise
        print(f"error: {' '.join(explained.split())}", file=sys.stderr)
        sys.exit(2)
