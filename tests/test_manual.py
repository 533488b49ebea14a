"""The manual's examples run, and what it lists exists."""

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

import isacrange
from isacrange import cli
from isacrange.emulator import scene as scenes
from isacrange.settings import profile as profiles
from tests.conftest import ROOT, needs_libiio, posix_only
from tests.radios import emulator

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SLOW_PAGES = ("indoors.md", "motion.md", "batches.md", "live.md", "scoring.md", "communication.md")
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in SLOW_PAGES))
    for page in PAGES
    if BLOCK.search(page.read_text("utf-8"))
]
# The shell hands each command back to this process, which saves a start-up.
HAND_BACK = """isacrange() { printf '%s\\0' isacrange "$@"; echo; read -r; }"""


def run_here(sh, code):
    with subprocess.Popen(["bash", "-ec", f"{HAND_BACK}\n{code}"], stdin=PIPE, stdout=PIPE, text=True) as shell:
        for line in shell.stdout:
            if line.startswith("isacrange\0"):
                sh("", *line.split("\0")[1:-1])
                print(file=shell.stdin, flush=True)
    assert shell.returncode == 0, code


@pytest.mark.parametrize("page", WITH_EXAMPLES)
@posix_only
@needs_libiio
def test_a_pages_examples_run_in_order(sh, monkeypatch, page):
    """Blocks marked sh or python run, with an emulator for the radio. Those marked console are set-up."""
    with emulator() as server:
        monkeypatch.setenv("ISACRANGE_URI", server.uri)
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "sh" and not re.search(r"[|&>]|\$\(", code):
                run_here(sh, code)
                continue
            command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
            ran = subprocess.run([*command, code], capture_output=True, text=True)
            assert ran.returncode == 0, f"{code}\n{ran.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")))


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
