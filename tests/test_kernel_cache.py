"""Compiled kernels are kept between runs, and no state of that store gives old code or ends a run."""

import re
from pathlib import Path

import numba
import pytest

from isacrange.core import kernel_cache
from isacrange.core.compiling import compiled
from tests.conftest import ROOT


def doubled(value):
    return 2 * value


@pytest.fixture
def is_compiled_again(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))

    def run(value=2):
        kernel_cache._stamp.cache_clear()
        kernel = compiled(doubled)
        assert kernel(value) == 2 * value
        return not kernel.stats.cache_hits

    yield run
    kernel_cache._stamp.cache_clear()


def test_a_change_to_a_shared_source_or_a_damaged_entry_compiles_again(is_compiled_again, monkeypatch):
    (shared := Path("lanes.py").absolute()).write_text("before")
    monkeypatch.setattr(kernel_cache, "SOURCES", (shared,))
    assert [is_compiled_again(each) for each in (2, 0.25, 2, 0.25)] == [True, True, False, False]
    shared.write_text("after")
    assert [is_compiled_again(), is_compiled_again()] == [True, False]
    (entry,) = Path("cache").rglob("*.nbc")
    entry.write_bytes(b"")
    assert [is_compiled_again(), is_compiled_again()] == [True, False]


def test_an_entry_that_cannot_be_saved_does_not_end_the_run(is_compiled_again, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert is_compiled_again() and is_compiled_again()


def test_all_that_kernels_import_is_among_the_sources():
    texts = (path.read_text("utf-8") for path in (ROOT / "isacrange").rglob("*.py"))
    kernels = [text for text in texts if "from isacrange.core.compiling import" in text]
    imported = {name for text in kernels for name in re.findall(r"^from isacrange\.(\S+) import", text, re.MULTILINE)}
    assert {f"{name.replace('.', '/')}.py" for name in imported - {"core.arrays"}} == set(kernel_cache.SOURCES)
