"""What the headings in a table of targets mean."""

import re
from collections.abc import Collection
from pathlib import Path

from isacrange.core import notes
from isacrange.core.errors import IsacError
from isacrange.storage.table import Table, read_headed

_OTHER_NAMES = {
    "range_m": "range|distance|distance_m|dist_m",
    "time_s": "time|t|t_s|seconds|time_sec|timestamp|timestamp_s",
    "velocity_mps": "velocity|velocity_m_s|speed|speed_mps|speed_m_s",
    "angle_deg": "angle|azimuth|azimuth_deg",
    "elevation_deg": "elevation",
    "frame": "frame_index|frame_id|frame_number",
}
_LOOKS_LIKE = {
    "time_s": "time|stamp|^t_|^date",
    "velocity_mps": "veloc|speed",
    "angle_deg": "angle|azim|bearing",
    "elevation_deg": "elev",
}


def read_targets(path: Path, known: Collection[str], prefixes: str) -> Table:
    """A table with range_m. A heading may start with one of the `prefixes`."""

    def meaning(heading: str) -> str | None:
        bare = re.sub(f"^({prefixes})_|_({prefixes})(?=_|$)", "", heading)
        name = next((name for name, other in _OTHER_NAMES.items() if re.fullmatch(other, bare)), bare)
        return name if name in known else None

    table = read_headed(path, meaning, ["range_m"])
    if table is None:
        raise IsacError(f"{path} has no column range_m: head the ranges so, in metres, or `import` a sweep first")
    unplaced = [name for name in table.names if name and name not in known]
    for name, pattern in _LOOKS_LIKE.items():
        alike = [each for each in unplaced if re.search(pattern, each)]
        if alike and name not in table.names and not (name == "time_s" and "frame" in table.names):
            raise IsacError(f"{path} has a column {alike[0]}, whose unit is unknown: head it {name}, or delete it")
    if unplaced and "method" not in table.names:  # our own tables have what --with asked for
        notes.warn(f"{path}: no use is made of the column {', '.join(unplaced[:10])}")
    return table
