"""What whoever started a cluster tells its clients about the workers to come."""

from dataclasses import asdict, dataclass
from typing import Self

from distributed import Client

METADATA_KEY = "spider-dask"


@dataclass(frozen=True)
class Promise:
    """Kept on the scheduler, so that later runs on the same cluster see it too."""

    slots: int = 0
    # Seconds to go without any worker before giving up.
    patience: float = 120.0
    advice: str = "start workers for this scheduler and check that they can reach it"
    # The sentence that says why no worker will come, once that is known.
    failure: str | None = None

    @classmethod
    def of(cls, client: Client) -> Self:
        return cls(**client.get_metadata(METADATA_KEY, default={}))

    def publish(self, client: Client) -> None:
        client.set_metadata(METADATA_KEY, asdict(self))
