"""Turning declared options into commands."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from isacrange.core.errors import UsageError
from isacrange.settings import options as o
from isacrange.settings.clashes import keeps_inputs
from isacrange.settings.options import Option

Command = Callable[..., None]
_FROM_PROFILE = {option.flags for option in o.IN_PROFILES}


def takes(*options: Option | str) -> Callable[[Command], Command]:
    """Give a command these options, in this order. It gets each as the keyword that the library uses for it.

    Text among them is a heading in the help, for the options that follow it.
    """

    def declare(command: Command) -> Command:
        parameters = []
        heading = "Options"
        for option in options:
            if isinstance(option, str):
                heading = option
            else:
                parameters.append(_parameter(option, heading))
        command = keeps_inputs(command)
        command.unlisted = [option.also for option in options if isinstance(option, Option) and option.also]  # type: ignore[attr-defined]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return declare


def _parameter(option: Option, heading: str) -> inspect.Parameter:
    shown = option.default not in (None, False)
    details: dict[str, Any] = {"help": option.help + f" Default: {option.default}." * shown, "show_default": False}
    details |= {"metavar": option.metavar or None, "readable": False, "rich_help_panel": heading}
    if option.key in (o.OUTPUT.key, o.REPORT.key) and not option.dash:
        details["callback"] = _no_dash
    if option.kind is int:
        details["min"] = int(option is o.JOBS) if option in (o.JOBS, o.SEED, o.PATIENCE) else None
    flags = [*option.flags.split(), *option.also.split()]
    info = typer.Option(*flags, **details) if option.flags else typer.Argument(**details)
    # A flag that was not given must not hide the profile's value.
    default = inspect.Parameter.empty if option.required else None if option.flags in _FROM_PROFILE else option.default
    kind = option.kind | None if default is None else option.kind
    return inspect.Parameter(
        option.key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def split_off(given: dict[str, Any], *options: Option) -> dict[str, Any]:
    """Take these options' values out of `given`."""
    return {option.key: given.pop(option.key) for option in options}


def fill_from_profile(given: dict[str, Any], *options: Option) -> None:
    """For a command that reads its waveform from a file: take only these options from --profile, unless given."""
    from isacrange.settings.profile import stated

    profile = given.pop(o.PROFILE.key)
    values = stated(profile) if profile else {}
    for option in options:
        if given[option.key] is None:
            given[option.key] = (values[option.key] or "auto") if option.key in values else option.default


def refuse(given: dict[str, Any], why: str, *options: Option) -> None:
    """Take these options out of `given`, provided that none has a value."""
    for option in options:
        value = given.pop(option.key)
        if value is not None and value is not False:
            raise UsageError(f"{option.flag} is {why}: leave it out")


def _no_dash(value: Any) -> Any:
    if str(value) == "-":
        raise UsageError("this output cannot go to stdout, so - is no name for it: name a file, or use --json or --csv")
    return value


def settle_scene(given: dict[str, Any], usual_m: Any) -> None:
    """Fold the emulator's made-up targets into `given`'s scene."""
    from isacrange.emulator.scene import load_scene

    made_up = split_off(given, *o.EMULATED)
    if given["emulate"] or given["scene"] or any(value is not None for value in made_up.values()):
        if made_up["targets_m"] is None and not given["scene"]:
            made_up["targets_m"] = usual_m
        given["scene"] = load_scene(given["scene"], seed=given["seed"], **made_up)
