"""Simulated systems with known laws, and traps with none: the yardstick for `--method auto`."""
