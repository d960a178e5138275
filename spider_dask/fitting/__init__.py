"""Fits the relations that users type: their parameters, their verdicts and their rivals."""
