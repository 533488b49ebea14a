"""Programs written against a release keep working. `released/` lists what each one offered."""

from pathlib import Path

from tests import interface


def test_nothing_that_was_released_is_gone():
    now, records = set(interface.offered()), sorted((Path(__file__).parent / "released").glob("*.txt"))
    assert records
    released = (line for record in records for line in record.read_text().splitlines())
    # The default method kept its results when it got its true name, and the old name is still taken.
    renamed = (line.replace("(method) keyword-only, 'pencil'", "(method) keyword-only, 'ml'") for line in released)
    # A path that could be a wall's echo is no longer the zero by default; docs/changelog.md has the step.
    assert {line for line in renamed if line not in now} == {"Profile(min_leakage_db) keyword-only, -70.0"}
