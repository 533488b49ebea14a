"""The `motion` job."""

from pathlib import Path
from typing import Any

from isacrange.chain.chain import Chain
from isacrange.chain.motion import motions_in
from isacrange.chain.stages.motion import band_of
from isacrange.core.options import USUAL_PFA, Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.settings.clashes import keeps_inputs
from isacrange.storage import hdf5
from isacrange.storage.motions import Motion, write_motions
from isacrange.storage.paths import check_output


@one_blas_thread
@keeps_inputs
def motion_file(
    path: str | Path,
    output: str | Path | None = None,
    *,
    roi_m: Roi = None,
    rates_hz: Any = None,
    pfa: float = USUAL_PFA,
    force: bool = False,
) -> list[Motion]:
    """What moves to and fro in a recording or a filtered file, as `find_motion` gives it.

    Without `roi_m`, the search reaches from 0 m to the far edge of the file's ROI. `output` stores the displacements,
    as .h5 or .csv.
    """
    options = Options(roi_m, pfa=pfa)
    band_hz = band_of(rates_hz)
    if output:
        check_output(Path(output), force)
    with Chain(path, options) as chain:
        motions = motions_in(chain, options, band_hz)
    if output:
        write_motions(Path(output), motions, hdf5.inherited(chain.source.header.attrs), Path(path), force=force)
    return motions
