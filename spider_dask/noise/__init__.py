"""Noise: detect it, remove its bias, make its twin, and add it for experiments."""
