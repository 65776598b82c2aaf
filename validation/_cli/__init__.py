"""The command line: one file per command, which parses, calls and prints."""

from .application import app, main
