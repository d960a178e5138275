"""TLS credentials for one cluster, and the files that hand them on."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from distributed import Security

from spider_dask.errors import SpiderError


@dataclass(frozen=True, repr=False)
class Credentials:
    """A self-signed certificate and its key, as PEM text or as paths. All roles share them."""

    certificate: str
    key: str

    @classmethod
    def generate(cls) -> Self:
        security = Security.temporary()
        return cls(security.tls_client_cert, security.tls_client_key)

    def security(self) -> Security:
        roles = ("client", "scheduler", "worker")
        return Security(
            require_encryption=True,
            tls_ca_file=self.certificate,
            **{f"tls_{role}_cert": self.certificate for role in roles},
            **{f"tls_{role}_key": self.key for role in roles},
        )

    @classmethod
    def paths_in(cls, folder: Path) -> Self:
        return cls(str(folder / "certificate.pem"), str(folder / "key.pem"))

    @contextmanager
    def saved_under(self, parent: Path) -> Iterator["Credentials"]:
        """The same as paths, in a temporary folder that only this user can read."""
        try:
            parent.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=".spider-dask-tls-", dir=parent))
        except OSError as error:
            raise SpiderError(
                f"Cannot write the workers' credentials to {parent} ({error.strerror}); "
                "set shared-temp-directory to a folder that every node can see."
            ) from error
        try:
            paths = self.paths_in(folder)
            write_private(Path(paths.certificate), self.certificate)
            write_private(Path(paths.key), self.key)
            yield paths
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def write_private(path: Path, text: str) -> None:
    """Create a file that no other user can ever have read."""
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
    except OSError as error:
        raise SpiderError(
            f"Cannot create {path} ({error.strerror}); choose another place."
        ) from error


def write_access_file(path: Path, address: str, security: Security) -> None:
    """Save what another process needs to use a cluster of ours."""
    access = {"address": address}
    if security.require_encryption:
        tls = security.get_tls_config_for_role("client")
        access |= {"certificate": tls["cert"], "key": tls["key"]}
    write_private(path, json.dumps(access, indent=2))


def read_access_file(path: Path) -> tuple[str, Security | None]:
    """The address and credentials. Dask's own scheduler files hold just an address."""
    try:
        access = json.loads(path.read_bytes())
        if "key" not in access:
            return access["address"], None
        return access["address"], Credentials(access["certificate"], access["key"]).security()
    except OSError as error:
        problem = error.strerror
    except (ValueError, KeyError, TypeError):
        problem = "it is another kind of file"
    raise SpiderError(
        f"Cannot read a scheduler's address from {path} ({problem}); give an address such as "
        "tcp://HOST:8786, or the file of a running `spider-dask cluster`."
    )
