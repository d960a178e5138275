"""Holds relations against every part of the data."""
