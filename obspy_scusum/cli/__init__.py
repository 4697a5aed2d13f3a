"""The `scusum` command: it parses arguments and prints, and nothing else."""

from obspy_scusum.cli.app import main

__all__ = ["main"]
