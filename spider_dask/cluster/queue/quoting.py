"""Folders in job scripts, where dask-jobqueue writes them bare."""

import re
import shlex
from contextlib import suppress


def on_the_node(folder: str) -> str:
    """One word of the shell, in which the node still expands variables and a leading ~."""
    with suppress(ValueError):
        if re.search(r"""["'\\]""", folder) and len(shlex.split(folder)) == 1:
            return folder  # The user has quoted it.
    home, slash, rest = folder.partition("/")
    if not re.fullmatch(r"~[\w.-]*", home):
        home, slash, rest = "", "", folder
    return home + slash + '"' + rest.replace('"', '\\"') + '"' if rest else folder


def with_quoted_logs(header: str, folder: str) -> str:
    """The directives, with double quotes around the paths of logs in `folder` if they need any."""
    if shlex.quote(folder) == folder:
        return header
    return re.sub(rf"^(#\S+ -[eoEO] )({re.escape(folder)}/.*)$", r'\1"\2"', header, flags=re.M)
