"""Range measurement with the echoes of ordinary OFDM data frames.

The names in `__all__` are the public interface; every submodule is private. They load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

_HOMES = {
    "errors": ("IsacError", "UsageError"),
    "estimation.targets": ("Clutter", "Target", "TrackedTarget"),
    "storage.results": ("Result", "read_results"),
    "settings.profile": ("Profile", "load_profile"),
    "stages.grid": ("Grid",),
    "stages.frames": ("Frame", "read_frames"),
    "stages.filtering": ("filter_weights",),
    "stages.pencil": ("matrix_pencil",),
    "stages.channel": ("Channel", "estimate_channel"),
    "stages.doppler_map": ("RangeDopplerMap", "range_doppler"),
    "stages.detection": ("detect",),
    "stages.tracks": ("Tracker",),
    "jobs.watch": ("watch",),
    "stages.motion": ("find_motion",),
    "jobs.motion": ("motion_file",),
    "storage.motions": ("Motion",),
    "jobs.budget": ("Budget", "budget"),
    "stages.scenes": ("RandomScene", "random_scenes"),
    "jobs.calibrate": ("CalibrationReport", "calibrate"),
    "radio.recorder": ("CaptureReport",),
    "jobs.capture": ("capture",),
    "jobs.demodulate": ("demodulate_file",),
    "jobs.info": ("describe_file",),
    "jobs.estimate": ("estimate", "estimate_file"),
    "jobs.export": ("export_file",),
    "jobs.filter": ("filter_file", "filter_symbols"),
    "jobs.import_": ("import_file",),
    "jobs.plot": ("plot", "plot_file"),
    "jobs.reproduce": ("reproduce",),
    "jobs.score": ("score",),
    "simulation.scoring": ("Score",),
    "jobs.simulate.accuracy": ("Performance", "simulate"),
    "jobs.simulate.detection": ("DetectionRate", "simulate_detection"),
    "jobs.simulate.recording": ("simulate_recording",),
    "jobs.track": ("track_file",),
    "jobs.transmit": ("transmit", "write_waveform"),
}

__all__ = [
    "Budget",
    "CalibrationReport",
    "CaptureReport",
    "Channel",
    "Clutter",
    "DetectionRate",
    "Frame",
    "Grid",
    "IsacError",
    "Motion",
    "Performance",
    "Profile",
    "RandomScene",
    "RangeDopplerMap",
    "Result",
    "Score",
    "Target",
    "TrackedTarget",
    "Tracker",
    "UsageError",
    "budget",
    "calibrate",
    "capture",
    "demodulate_file",
    "describe_file",
    "detect",
    "estimate",
    "estimate_channel",
    "estimate_file",
    "export_file",
    "filter_file",
    "filter_symbols",
    "filter_weights",
    "find_motion",
    "import_file",
    "load_profile",
    "matrix_pencil",
    "motion_file",
    "plot",
    "plot_file",
    "random_scenes",
    "range_doppler",
    "read_frames",
    "read_results",
    "reproduce",
    "score",
    "simulate",
    "simulate_detection",
    "simulate_recording",
    "track_file",
    "transmit",
    "watch",
    "write_waveform",
]

if TYPE_CHECKING:
    from isacrange.errors import IsacError, UsageError
    from isacrange.estimation.targets import Clutter, Target, TrackedTarget
    from isacrange.jobs.budget import Budget, budget
    from isacrange.jobs.calibrate import CalibrationReport, calibrate
    from isacrange.jobs.capture import capture
    from isacrange.jobs.demodulate import demodulate_file
    from isacrange.jobs.estimate import estimate, estimate_file
    from isacrange.jobs.export import export_file
    from isacrange.jobs.filter import filter_file, filter_symbols
    from isacrange.jobs.import_ import import_file
    from isacrange.jobs.info import describe_file
    from isacrange.jobs.motion import motion_file
    from isacrange.jobs.plot import plot, plot_file
    from isacrange.jobs.reproduce import reproduce
    from isacrange.jobs.score import score
    from isacrange.jobs.simulate.accuracy import Performance, simulate
    from isacrange.jobs.simulate.detection import DetectionRate, simulate_detection
    from isacrange.jobs.simulate.recording import simulate_recording
    from isacrange.jobs.track import track_file
    from isacrange.jobs.transmit import transmit, write_waveform
    from isacrange.jobs.watch import watch
    from isacrange.radio.recorder import CaptureReport
    from isacrange.settings.profile import Profile, load_profile
    from isacrange.simulation.scoring import Score
    from isacrange.stages.channel import Channel, estimate_channel
    from isacrange.stages.detection import detect
    from isacrange.stages.doppler_map import RangeDopplerMap, range_doppler
    from isacrange.stages.filtering import filter_weights
    from isacrange.stages.frames import Frame, read_frames
    from isacrange.stages.grid import Grid
    from isacrange.stages.motion import find_motion
    from isacrange.stages.pencil import matrix_pencil
    from isacrange.stages.scenes import RandomScene, random_scenes
    from isacrange.stages.tracks import Tracker
    from isacrange.storage.motions import Motion
    from isacrange.storage.results import Result, read_results
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
