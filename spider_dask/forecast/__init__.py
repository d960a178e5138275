"""Runs a model forward from a frame of the data, and compares it with the frames that follow."""
