"""Runs the commands of a batch system."""

import os
import subprocess
from typing import TypeAlias

QUERY_SECONDS = 30

Answer: TypeAlias = "subprocess.CompletedProcess[str]"


def call(*command: str, given: str = "", seconds: float | None = None) -> Answer:
    """What the command answers when it reads `given`. Raises OSError if it cannot be run."""
    return subprocess.run(
        command,
        input=given,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=seconds,
        # Ctrl-C must not reach sbatch between queueing a job and telling us its number.
        start_new_session=True,
        # With these set, squeue and scancel would pass over jobs.
        env={k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))},
    )


def query(*command: str) -> Answer:
    """As `call`; but a command that is absent or hangs fails without a word."""
    try:
        return call(*command, seconds=QUERY_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return subprocess.CompletedProcess(command, 1, "", "")
