"""The manual's examples run, and what it lists exists."""

import inspect
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
@posix_only
@needs_libiio
def test_a_pages_examples_run_in_order(page):
    """Blocks marked sh or python run, with an emulator for the radio. Those marked console are set-up."""
    with emulator() as server:
        environment = os.environ | {
            "ISACRANGE_URI": server.uri,
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
            ran = subprocess.run([*command, code], env=environment, capture_output=True, text=True)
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
