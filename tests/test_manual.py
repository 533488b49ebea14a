"""The manual's examples run and print what it says, and what it lists exists."""

import inspect
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest
import typer
from pytest import approx

import isacrange
from isacrange import cli
from isacrange.emulator import scene as scenes
from isacrange.settings import profile as profiles
from tests.conftest import ROOT, needs_libiio, posix_only
from tests.radios import emulator

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|output)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SLOW_PAGES = ("indoors.md", "motion.md", "batches.md", "live.md", "scoring.md", "communication.md")
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in SLOW_PAGES))
    for page in PAGES
    if BLOCK.search(page.read_text("utf-8"))
]
# The shell hands each command back to this process, which saves a start-up.
HAND_BACK = """isacrange() { printf '%s\\0' isacrange "$@"; echo; read -r; }"""


NUMBER = re.compile(r"-?\d+\.\d+")


def run_here(sh, code):
    printed = ""
    with subprocess.Popen(["bash", "-ec", f"{HAND_BACK}\n{code}"], stdin=PIPE, stdout=PIPE, text=True) as shell:
        for line in shell.stdout:
            if line.startswith("isacrange\0"):
                printed += sh("", *line.split("\0")[1:-1]).out
                print(file=shell.stdin, flush=True)
    assert shell.returncode == 0, code
    return printed


def differences(shown, printed):
    """Between what the manual shows and the end of what was printed.

    Words and whole numbers must be equal. A radio's noise differs from run to run, so a value may differ by five of its
    error bars, an error bar by a quarter, and any other number by 2 % or by 2 in its last digit.
    """
    shown = shown.split()
    printed = ([""] * len(shown) + printed.split())[-len(shown) :]
    for place, (ours, theirs) in enumerate(zip(shown, printed, strict=True)):
        if not (NUMBER.fullmatch(ours) and NUMBER.fullmatch(theirs)):
            is_alike = ours == theirs
        elif shown[place + 1 : place + 2] == ["±"]:
            is_alike = float(theirs) == approx(float(ours), abs=5 * float(shown[place + 2]))
        elif shown[place - 1] == "±":
            is_alike = float(theirs) == approx(float(ours), rel=0.25)
        else:
            is_alike = float(theirs) == approx(float(ours), rel=0.02, abs=2.01 * 10 ** -len(ours.split(".")[1]))
        if not is_alike:
            yield ours, theirs


@pytest.mark.parametrize("printed", ["", "range 2.00 ± 0.10 5.0", "range 1.00 ± 0.20 5.0", "range 1.00 ± 0.10 5.5"])
def test_another_output_is_noticed(printed):
    assert list(differences("range 1.00 ± 0.10 5.0", printed))


@pytest.mark.parametrize("page", WITH_EXAMPLES)
@posix_only
@needs_libiio
def test_a_pages_examples_run_in_order(sh, monkeypatch, page):
    """Blocks marked sh or python run, with an emulator for the radio. An output block is what the last printed."""
    with emulator() as server:
        monkeypatch.setenv("ISACRANGE_URI", server.uri)
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        printed = ""
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "output":
                assert not list(differences(code, printed)), printed
                continue
            if language == "sh" and not re.search(r"[|&>]|\$\(", code):
                printed = run_here(sh, code)
                continue
            command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
            ran = subprocess.run([*command, code], capture_output=True, text=True)
            assert ran.returncode == 0, f"{code}\n{ran.stderr}"
            printed = ran.stdout


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_each_commands_help_has_examples_that_parse(sh, name):
    examples = re.findall(r"^ +isacrange (.*?)(?: [&>].*)?$", sh(name, "--help").out, re.MULTILINE)
    assert any(example.startswith(name) for example in examples)
    commands = typer.main.get_command(cli.build_app()).commands
    for verb, *arguments in map(shlex.split, examples):
        assert not commands[verb].make_context(verb, arguments).args


def test_every_setting_and_public_name_is_documented(sh):
    settings, emulator, python = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("settings.md", "emulator.md", "python.md")
    )
    assert [key for key in profiles.READERS if f"`{key}`" not in settings] == []
    assert [key for key in scenes.READERS if f"`{key}`" not in emulator] == []
    assert [
        name for name in isacrange.__all__ if f"`{name}" not in python or not inspect.getdoc(getattr(isacrange, name))
    ] == []
    assert sh("--version").out == f"isacrange {isacrange.__version__}\n"
