"""The command line. Each command imports what it needs when it runs, which keeps start-up short."""

import errno
import gc
import keyword
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from isacrange import __version__
from isacrange.cli.common.help import Command, Group
from isacrange.cli.common.output import complain, show_warnings
from isacrange.core import stopping
from isacrange.core.errors import UsageError, explain, on_command_line

GROUPS = {
    "From a signal to its targets": ("capture", "filter", "estimate", "track", "watch", "motion", "plot"),
    "Simulating and scoring": ("simulate", "budget", "score", "reproduce", "emulate"),
    "Files": ("info", "import", "export", "demodulate", "profiles"),
    "The radio": ("doctor", "calibrate", "transmit", "silence"),
}
COMMANDS = {name: heading for heading, names in GROUPS.items() for name in names}
"""Each is the function `command` in the module of its name."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"isacrange {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Measure range with the echoes of ordinary OFDM data frames.

    \b
    Example, with no radio attached:
      isacrange capture --emulate --roi 50:250 --frames 10 -o rec.h5
      isacrange estimate rec.h5
    """


def build_app(first_word: str = "") -> typer.Typer:
    """The application, with only the command in use if `first_word` names one."""
    app = typer.Typer(
        cls=Group,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in (first_word,) if first_word in COMMANDS else COMMANDS:
        module = import_module(f"{__name__}.{name}{'_' * keyword.iskeyword(name)}")
        app.command(name, cls=Command, rich_help_panel=COMMANDS[name])(module.command)
    return app


@on_command_line()
def run(arguments: list[str]) -> int:
    """Run a command, and turn any failure into one line and an exit code."""
    if sys.stdout is None:
        complain("error", f"standard output is closed: send it to a file, or to {os.devnull}")
        return 1
    command = typer.main.get_command(build_app(arguments[0] if arguments else ""))
    try:
        try:
            code = command.main(arguments or ["--help"], "isacrange", standalone_mode=False)
        finally:
            stopping.check()  # a library may have dropped the interruption, or turned it into an error of its own
        sys.stdout.flush()
        if code == 130:  # how Typer reports Ctrl-C
            raise KeyboardInterrupt
    except (BrokenPipeError, SystemExit) as stop:
        if isinstance(stop, SystemExit) and not isinstance(stop.__context__, BrokenPipeError):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the reader has seen enough
        return 0
    except (KeyboardInterrupt, typer.Abort):
        complain("error", "interrupted; no unfinished file was kept")
        return 1
    except typer.TyperException as error:
        where = f"{arguments[0]} " if arguments[0] in COMMANDS else ""
        complain("error", f"{' '.join(error.format_message().split())} See `isacrange {where}--help`.")
        return error.exit_code
    except Exception as error:
        failure = explain(error)
        try:
            sys.stdout.flush()
            if os.name == "nt" and getattr(error, "errno", None) == errno.EINVAL:
                os.write(1, b"\n")  # Windows gives that number to a closed pipe, and to every error that has no other
        except OSError as closed:  # Python would try again on its way out, and print a report of its own
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            if os.name == "nt" and closed.errno == errno.EINVAL == getattr(error, "errno", None):
                return 0
        complain("error", str(failure))
        return 2 if isinstance(failure, UsageError) else 1
    return code or 0


def main() -> None:
    # Our own threads use the cores. BLAS threads would fight them, and make the last digits depend on their number.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Loading numba makes many objects that all live on: collecting among them costs a fifth of a short run.
    gc.set_threshold(100_000)
    stopping.on_signals()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    show_warnings()
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
