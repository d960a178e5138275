"""PDEBench's layouts, whose dimensions have no names but a known order."""

import re
from dataclasses import replace

from spider_dask.data.arrays import Window
from spider_dask.data.contents import Contents


def with_dimensions(contents: Contents) -> Contents:
    """Arrays are (run, t, x, y, z), or in a group for each run (t, x, y, species)."""
    variables = dict(contents.variables)
    paths = {each.path or name: name for name, each in variables.items()}
    for path, name in paths.items():
        array = variables[name].array
        if run := re.fullmatch(r"(\d+)/data", path):
            pattern, own, leading = run[1] + "/grid/{}", slice(-1), 0
        else:
            pattern, own, leading = "{}-coordinate", slice(1, None), 1
        lines = {axis: paths[p] for axis in "txyz" if (p := pattern.format(axis)) in paths}
        shape = array.shape[own]
        if variables[name].dims or "t" not in lines or not len(shape) == len(lines) > 1:
            continue
        stated = [variables[line].array.shape for line in lines.values()]
        # The list of times often ends with one more, for which nothing was saved.
        if stated[1:] == [(n,) for n in shape[1:]] and stated[0] in ((shape[0],), (shape[0] + 1,)):
            dims = ("run", *lines) if leading else (*lines, "species")
            variables[name] = replace(variables[name], dims=dims)
            times = variables[lines["t"]]
            if stated[0] != shape[:1]:
                variables[lines["t"]] = replace(
                    times, array=Window(times.array, 0, range(shape[0]))
                )
    return replace(contents, variables=variables)
