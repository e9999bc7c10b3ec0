"""The `bispoles` command: `parser` reads its words, and `commands` does the work."""

from bispoles.cli.parser import main, make_parser

__all__ = ["main", "make_parser"]
