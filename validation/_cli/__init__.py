"""The command line. A command only parses its flags, calls the rest of the project, and prints."""

from .application import app, main
