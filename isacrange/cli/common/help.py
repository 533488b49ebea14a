"""Plain help, with the flags and the commands under headings."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _write_sections(formatter: Any, rows: list[tuple[str, tuple[str, str]]]) -> None:
    for heading in dict.fromkeys(heading for heading, _ in rows):
        with formatter.section(heading):
            formatter.write_dl([row for own, row in rows if own == heading])


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: list[tuple[str, tuple[str, str]]] = []
        for parameter in self.get_params(ctx):
            # Only --help has no heading, and it comes last.
            heading = getattr(parameter, "rich_help_panel", None) or (rows[-1][0] if rows else "Options")
            if parameter.param_type_name == "argument":
                heading = "Arguments"
            record = parameter.get_help_record(ctx)
            if record:
                flags, text = record
                for unlisted in getattr(self.callback, "unlisted", ()):
                    flags = flags.replace(f", {unlisted} ", " ")
                rows.append((heading, (flags, text)))
        _write_sections(formatter, sorted(rows, key=lambda row: row[0] != "Arguments"))


class Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands: Any = self.commands
        width = max(map(len, commands))
        rows = [
            (each.rich_help_panel, (name.ljust(width), each.get_short_help_str(formatter.width - 6 - width)))
            for name, each in commands.items()
        ]
        _write_sections(formatter, rows)
