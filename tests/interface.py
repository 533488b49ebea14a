"""What a release offers to programs. `python -m tests.interface FILE` records it for the isacrange in use."""

import csv
import dataclasses
import inspect
import io
import json
import os
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import typer

import isacrange
from isacrange import cli

RADIO = "--emulate --seed 0 --frames 2 --symbols 32"
PRINTED = (
    "simulate --runs 2 --json",
    "simulate --runs 2 --csv",
    "simulate -o s.h5 --profile paper-lab --frames 3 --symbols 128 --targets 90,150 --velocities 0,30 --json",
    f"capture {RADIO} --dry-run --json",
    f"capture {RADIO} -o c.h5 --json",
    "calibrate c.h5 -o cal.h5 --json",
    "doctor --emulate --json",
    "filter c.h5 -o f.h5",
    *(f"estimate s.h5 {flags}" for flags in ("--json -o e.h5", "--csv", "--per-frame --json")),
    *(f"track s.h5 {flags}" for flags in ("--json -o t.h5", "--csv")),
    *(f"score {name}.h5 {flag}" for name in "st" for flag in ("--json", "--csv")),
    "simulate --detect --runs 2 -j 1 --json",
    *(f"info {name}.h5 --json" for name in ("s", "c", "f", "e", "t", "cal")),
)
EXPORTED = ("c", "f", "e", "t", "cal")


def _python():
    for name in isacrange.__all__:
        thing = getattr(isacrange, name)
        if inspect.isclass(thing):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__)
            yield from (f"{name}.{member}" for member in vars(thing) if member[0] != "_")
        if dataclasses.is_dataclass(thing) or inspect.isfunction(thing):
            for place, argument in enumerate(inspect.signature(thing).parameters.values()):
                where = place if argument.kind == argument.POSITIONAL_OR_KEYWORD else argument.kind.description
                default = "required" if argument.default is argument.empty else repr(argument.default)
                yield f"{name}({argument.name}) {where}, {default}"


def _flags():
    for name, command in typer.main.get_command(cli.build_app()).commands.items():
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                yield f"{name} takes {'files' if parameter.nargs < 0 else 'an argument'}"
            else:
                yield from (f"{name} {flag}{'' if parameter.is_flag else ' VALUE'}" for flag in parameter.opts)


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    for key in value if isinstance(value, dict) else ():
        yield prefix + key
        yield from _keys(value[key], f"{prefix}{key}.")


def _columns(text):
    return (f"column {place} {name}" for place, name in enumerate(next(csv.reader(text.splitlines()))))


def _run(line):
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as said:
        assert cli.run(line.split()) == 0, said.getvalue()
    return printed.getvalue()


def _outputs():
    for line in PRINTED:
        text = _run(line)
        names = _keys(list(map(json.loads, text.splitlines()))) if "--json" in line else ()
        yield from (f"{line}: {name}" for name in (_columns(text) if "--csv" in line else names))
    for name in EXPORTED:
        _run(f"export {name}.h5 -o {name}.csv")
        yield from (f"export {name}.h5: {column}" for column in _columns(Path(f"{name}.csv").read_text()))
    _run("reproduce -o paper --runs 2 --frames 1")
    for path in sorted(Path("paper").glob("*.csv")):
        yield from (f"reproduce {path.name}: {column}" for column in _columns(path.read_text()))


def offered():
    """One line for each thing that a program may lean on. It writes into the current folder."""
    return list(dict.fromkeys([*_python(), *_flags(), *_outputs()]))


if __name__ == "__main__":
    os.environ["ISACRANGE_URI"] = "ip:"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        lines = offered()
    Path(sys.argv[1]).write_text("\n".join(lines) + "\n")
