"""Checking a solver: what is under test, what it is asked to simulate, and the tests of what it gives."""
