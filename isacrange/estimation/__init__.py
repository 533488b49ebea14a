"""From a frame's channel to targets. Arrays only. Other packages use the names here, and no module inside.

Start at `pipeline.py`, which runs these steps on one frame: `view.py` (units, and what the instrument adds) →
`covariance/` → `detection/` on the fit of `model/` → `readout/`. `hops/` comes before them. `pencil/` is the paper's
estimator, which reads a filter's response and has an entry of its own.
"""

from isacrange.estimation.detection.aliases import grating_lobes, range_lobes
from isacrange.estimation.detection.clustering import CAR_M, LIMB_MPS
from isacrange.estimation.detection.movers import SLOW_BINS
from isacrange.estimation.detection.threshold import threshold_for
from isacrange.estimation.earliest import at_first_path, first_path, to_first_path, turn_against
from isacrange.estimation.hops.joining import Disjoint, Joined, join
from isacrange.estimation.hops.links import merged
from isacrange.estimation.instruments.radio_response import NEAREST_ECHO_BINS, smoothed
from isacrange.estimation.instruments.receivers import half_turns, on_reflector, on_sender, on_shared_path
from isacrange.estimation.model.cube import apart, at_ranges
from isacrange.estimation.pipeline import analyse, movers_only, still_and_movers, still_only
from isacrange.estimation.readout.change import Change, change_within, typical
from isacrange.estimation.readout.clutter_regions import clutter_in
from isacrange.estimation.readout.ghosts import is_noise_free, least_snr_db, without_misfit
from isacrange.estimation.readout.places import PULL_BINS
from isacrange.estimation.readout.profiles import (
    block_profiles,
    detection_levels,
    dynamic_range_db,
    range_angle,
    range_doppler,
    range_profile,
    response_of,
    spectra,
)
from isacrange.estimation.scene import Detection, SceneEstimate
from isacrange.estimation.view import View

__all__ = [
    "CAR_M",
    "LIMB_MPS",
    "NEAREST_ECHO_BINS",
    "PULL_BINS",
    "SLOW_BINS",
    "Change",
    "Detection",
    "Disjoint",
    "Joined",
    "SceneEstimate",
    "View",
    "analyse",
    "apart",
    "at_first_path",
    "at_ranges",
    "block_profiles",
    "change_within",
    "clutter_in",
    "detection_levels",
    "dynamic_range_db",
    "first_path",
    "grating_lobes",
    "half_turns",
    "is_noise_free",
    "join",
    "least_snr_db",
    "merged",
    "movers_only",
    "on_reflector",
    "on_sender",
    "on_shared_path",
    "range_angle",
    "range_doppler",
    "range_lobes",
    "range_profile",
    "response_of",
    "smoothed",
    "spectra",
    "still_and_movers",
    "still_only",
    "threshold_for",
    "to_first_path",
    "turn_against",
    "typical",
    "without_misfit",
]
