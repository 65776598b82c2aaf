"""The time until a network first meets a condition."""

from .passage import FirstPassage
