"""Range measurement with the echoes of ordinary OFDM data frames.

The names in `__all__` are the public interface; every submodule is private. They load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ("IsacError", "UsageError"),
    "estimation.targets": ("Target", "TrackedTarget"),
    "files.results": ("Result", "read_results"),
    "settings.profile": ("Profile", "load_profile"),
    "stages.calibrating": ("CalibrationReport", "calibrate"),
    "stages.capturing": ("CaptureReport", "capture"),
    "stages.demodulating": ("demodulate_file",),
    "stages.describing": ("describe_file",),
    "stages.estimating": ("estimate", "estimate_file"),
    "stages.exporting": ("export_file",),
    "stages.filtering": ("filter_file", "filter_symbols"),
    "stages.importing": ("import_file",),
    "stages.plotting": ("plot_file",),
    "stages.reproducing": ("reproduce",),
    "stages.simulating": ("Performance", "simulate"),
    "stages.synthesising": ("simulate_recording",),
    "stages.tracking": ("track_file",),
}

__all__ = [
    "CalibrationReport",
    "CaptureReport",
    "IsacError",
    "Performance",
    "Profile",
    "Result",
    "Target",
    "TrackedTarget",
    "UsageError",
    "calibrate",
    "capture",
    "demodulate_file",
    "describe_file",
    "estimate",
    "estimate_file",
    "export_file",
    "filter_file",
    "filter_symbols",
    "import_file",
    "load_profile",
    "plot_file",
    "read_results",
    "reproduce",
    "simulate",
    "simulate_recording",
    "track_file",
]

if TYPE_CHECKING:
    from isacrange.errors import IsacError, UsageError
    from isacrange.estimation.targets import Target, TrackedTarget
    from isacrange.files.results import Result, read_results
    from isacrange.settings.profile import Profile, load_profile
    from isacrange.stages.calibrating import CalibrationReport, calibrate
    from isacrange.stages.capturing import CaptureReport, capture
    from isacrange.stages.demodulating import demodulate_file
    from isacrange.stages.describing import describe_file
    from isacrange.stages.estimating import estimate, estimate_file
    from isacrange.stages.exporting import export_file
    from isacrange.stages.filtering import filter_file, filter_symbols
    from isacrange.stages.importing import import_file
    from isacrange.stages.plotting import plot_file
    from isacrange.stages.reproducing import reproduce
    from isacrange.stages.simulating import Performance, simulate
    from isacrange.stages.synthesising import simulate_recording
    from isacrange.stages.tracking import track_file
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
