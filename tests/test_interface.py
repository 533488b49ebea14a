"""Programs written against a release keep working. `released/` lists what each one offered."""

from pathlib import Path

from tests import interface


def test_nothing_that_was_released_is_gone():
    now, records = set(interface.offered()), sorted((Path(__file__).parent / "released").glob("*.txt"))
    assert records
    assert [line for record in records for line in record.read_text().splitlines() if line not in now] == []
