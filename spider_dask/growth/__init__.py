"""Widens the library, step by step, while some field lacks an equation."""
