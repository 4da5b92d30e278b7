"""The command line: arguments and exit codes. Nothing heavy is imported until a command runs."""

from gridmarket.cli.entry import main

__all__ = ["main"]
