"""Distributions and their derivatives, as users get them."""
