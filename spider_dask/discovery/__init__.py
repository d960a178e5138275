"""From sources and settings to Q, and from Q to a model."""
