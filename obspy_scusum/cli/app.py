"""Assembles the commands, and turns errors into a message and an exit status."""

import importlib
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import obspy_scusum
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.messages import TerminalFormatter, printable

app = typer.Typer(
    help="Find seismic events across a network of stations with Spectral-CUSUM.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# Each command and its module, in the order of the help.
COMMANDS = {
    "demo": "detect",
    "detect": "detect",
    "learn": "detect",
    "calibrate": "detect",
    "compare": "compare",
    "fetch": "fetch",
    "scan": "scan",
    "live": "live",
    "status": "store",
    "mark": "store",
    "relocate": "store",
    "export": "store",
    "report": "store",
    "review": "review",
    "settings": "detect",
    "experiment": "experiment",
}


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print the release.")] = False) -> None:
    if version:
        print(obspy_scusum.__version__)
        raise typer.Exit


for name, module in COMMANDS.items():
    command = getattr(importlib.import_module(f"obspy_scusum.cli.commands.{module}"), name)
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `scusum`. Always ends in SystemExit: 0 done, 1 failed, 2 wrong usage, 3 gaps left to retry."""
    log = logging.getLogger("obspy_scusum")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(TerminalFormatter())
    log.addHandler(handler)
    level = log.level
    log.setLevel(logging.INFO)
    try:
        app(args=arguments, prog_name="scusum")
    except (ScusumError, OSError) as error:
        print(printable(f"error: {error}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
    except MemoryError:
        print("error: out of memory. Use a shorter span, or `scusum scan`.", file=sys.stderr)
        sys.exit(1)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
