"""The `export` job: any of our files into another tool's format."""

from pathlib import Path

from isacrange.formats import for_output
from isacrange.formats.base import Stored
from isacrange.settings.clashes import keeps_inputs
from isacrange.storage import hdf5
from isacrange.storage.motions import read_motions, write_motions
from isacrange.storage.recording import Recording


@keeps_inputs
def export_file(path: str | Path, output: str | Path, *, force: bool = False) -> Path:
    """Convert one of our files. The suffix of `output` picks the format: .sigmf-meta, .mat, .npz or .csv."""
    write = for_output(Path(output)).write
    assert write
    with hdf5.open_ours(Path(path)) as (file, attrs):
        if attrs["kind"] == "recording" and float(attrs["format_version"]) >= hdf5.ANTENNAS_VERSION:
            Recording(file, attrs)  # which refuses antennas and times that another tool would misread
        if attrs["kind"] == "motions" and Path(output).suffix.lower() == ".csv":
            write_motions(Path(output), read_motions(Path(path)), {}, Path(path), force=force)
            return Path(output)
        return write(Stored(Path(path), file, attrs), Path(output), force)
