"""Importing Touchstone and CSV."""

from pathlib import Path
from typing import Any

from isacrange.formats import sweeps, symbol_csv
from isacrange.formats.delimited import read_table
from isacrange.settings.quantities import span as parse_span
from isacrange.stages.importing.options import Options, Rows


def from_text(path: Path, options: Options, given: dict[str, Any]) -> tuple[dict[str, Any], Rows]:
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        table = read_table(path)
        if set(symbol_csv.COLUMNS) <= set(table.names):
            options.allow(path)
            return symbol_csv.read(path, table)
        sweep = sweeps.from_table(
            path, table, options.parameter, given.get("subcarrier_spacing_hz"), given.get("carrier_hz")
        )
    else:
        sweep = sweeps.read_touchstone(path, options.parameter)
    band = None if options.band is None else parse_span(options.band, "Hz", "--band")
    tx, rx, spacing, centre = sweeps.on_grid(path, sweep, band)
    absolute = sweep.frequency_hz.min() >= 0 and centre >= 1
    attrs = {"subcarrier_spacing_hz": spacing, "carrier_hz": centre if absolute else None, "parameter": sweep.parameter}
    return attrs, ({"tx": sent, "rx": received} for sent, received in zip(tx, rx, strict=True))
