import os

import pytest

from tests.cluster.support import stopping_leftover_jobs


@pytest.fixture
def slurm():
    """Also asserts that the test leaves the queue empty."""
    if not os.environ.get("SPIDER_TEST_SLURM"):
        pytest.skip("there is no Slurm for tests; run them through .ci/with-slurm")
    with stopping_leftover_jobs():
        yield
