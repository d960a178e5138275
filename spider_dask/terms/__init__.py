"""Immutable tensor terms: parse, generate, integrate by parts, deduce. No arrays."""
