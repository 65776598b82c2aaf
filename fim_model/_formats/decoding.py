"""The text of a model file."""

from .._decoding import model_text as read_text

__all__ = ["read_text"]
