"""The `gridmarket` group, and how a function becomes one of its commands."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import click

from gridmarket.cli.flags import Flag
from gridmarket.cli.log import VERBOSE
from gridmarket.errors import suggestion
from gridmarket.version import __version__

Action = Callable[..., int | None]
_SECTIONS = ("Clear a market", "Studies", "Cases and results")


class Command(click.Command):
    section = ""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = defaultdict(list)
        for flag in self.params:
            if isinstance(flag, Flag) and (row := flag.get_help_record(ctx)):
                rows[flag.heading].append(row)
        for heading, lines in rows.items():
            with formatter.section(heading):
                formatter.write_dl(lines, col_max=22)


class Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for section in _SECTIONS:
            rows = [
                (name, command.get_short_help_str(200))
                for name, command in self.commands.items()
                if isinstance(command, Command) and command.section == section
            ]
            with formatter.section(section):
                formatter.write_dl(rows)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not ctx.resilient_parsing:
            hint = suggestion(args[0], self.commands) or " To clear a case: gridmarket clear CASE"
            ctx.fail(f"There is no command {args[0]!r}.{hint}")
        return super().resolve_command(ctx, args)


@click.group(
    "gridmarket",
    cls=Group,
    params=[VERBOSE],
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done, 2 bad input, 3 infeasible, 4 solver failure.",
)
@click.version_option(__version__, prog_name="gridmarket", message="%(prog)s %(version)s")
@click.pass_context
def app(ctx: click.Context) -> None:
    """Clear electricity markets on real networks: audited prices and congestion accounts.

    A CASE is a case folder or workbook, a MATPOWER, pandapower, PSS/E, PyPSA or PGLib-UC file, a
    name from `gridmarket cases`, or saved results, which bring the options of their run.
    To start: gridmarket compare three_bus
    """
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def command(
    section: int, *flags: Flag, arguments: Sequence[str] = ("case",)
) -> Callable[[Action], Action]:
    """Register a function, named as its command, that takes the flags as keywords."""

    def register(action: Action) -> Action:
        made = Command(
            action.__name__.replace("_", "-"),
            callback=action,
            params=[*map(_argument, arguments), *flags, VERBOSE],
            help=action.__doc__,
            epilog="Of a flag's choices, the first is the default." if len(flags) > 5 else None,
        )
        made.section = _SECTIONS[section]
        app.add_command(made)
        return action

    return register


def _argument(name: str) -> click.Argument:
    """`case...` takes one or more, and `after?` may be left out."""
    nargs = -1 if "." in name else 1
    return click.Argument([name.rstrip(".?")], nargs=nargs, required="?" not in name)


CLEARING, STUDIES, FILES = range(len(_SECTIONS))
