"""Carrying probabilities through time: on states that follow them, or on fixed ones with a way back."""
