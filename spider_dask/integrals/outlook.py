"""The look ahead at the data that every pass builds on. No library changes what it finds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spider_dask.cluster.runner import Runner
from spider_dask.data.source import Source
from spider_dask.data.thinned import EverySecondFrame
from spider_dask.grid import Floats, Values
from spider_dask.integrals.bounds import Bounds
from spider_dask.integrals.mending import about_plateaus, first_look, mender_for, plain_look
from spider_dask.integrals.probes import block_at, probe_first_looks, probe_spread, summarise_blocks
from spider_dask.integrals.reading import Access
from spider_dask.integrals.setup import FEWEST_POINTS, Setup
from spider_dask.noise.detect import DetectedNoise, detect_noise
from spider_dask.noise.resolution import about_coarse_axes, coarse_axes
from spider_dask.noise.roughness import mean_roughness
from spider_dask.weak.weights import least_size

_THINNED = "Neighbouring frames share noise, so only every second frame is used."


@dataclass(frozen=True)
class Outlook:
    # By source: the data to use, the part of it, and how its fields are read.
    opened: tuple[Source, ...]
    regions: tuple[Bounds, ...]
    accesses: tuple[Access, ...]
    noise: DetectedNoise
    warnings: tuple[str, ...] = ()
    # What may be the cause if some field is left without an equation.
    suspicions: tuple[str, ...] = ()
    # Whether every probe shows noise. One bad frame can look like noise to the probe that has it.
    is_noise_throughout: bool = False
    # By component.
    variances: tuple[float, ...] = ()
    coarse_axes: tuple[str, ...] = ()
    # By component, the usual magnitude of its values.
    levels: tuple[float, ...] = ()


def plain_outlook(setup: Setup) -> Outlook:
    """From metadata alone."""
    skip = setup.settings.damaged == "skip"
    accesses = tuple(Access.to(source, skip) for source in setup.opened)
    return Outlook(setup.opened, setup.regions, accesses, DetectedNoise())


def look_ahead(client: Runner, setup: Setup, may_thin: bool = True) -> Outlook:
    """Set up any synthetic noise, then see what noise the fields hold, without knowing of it."""
    outlook = plain_outlook(setup)
    if setup.settings.method == "auto" and not setup.is_format_1 and "t" in setup.layout.axes:
        outlook = _without_trailing_zeros(client, outlook)
    outlook = _measured(client, setup, outlook)
    if outlook.noise.needs_thinning and may_thin and not setup.is_format_1:
        thinned = _measured(client, setup, _thinned(outlook))
        frames = setup.on(thinned.opened, thinned.regions).room[0]
        has_helped = thinned.noise.quiet_axes and not thinned.noise.needs_thinning
        if has_helped and frames >= setup.given_size.get("t", 0):
            return thinned
    return outlook


def _measured(client: Runner, setup: Setup, outlook: Outlook) -> Outlook:
    settings, sources, accesses = setup.settings, outlook.opened, outlook.accesses
    if settings.noise:
        spread = probe_spread(client, sources, accesses, outlook.regions)
        amplitudes = tuple((settings.noise * spread).tolist())
        accesses = tuple(
            replace(access, noise_amplitudes=amplitudes, noise_key=settings.seed + (number << 32))
            for number, access in enumerate(accesses)
        )
    if settings.method == "paper":
        return replace(outlook, accesses=accesses, noise=DetectedNoise("unknown"))
    look = plain_look if setup.is_format_1 else first_look
    looks = probe_first_looks(client, sources, accesses, outlook.regions, look)
    # Along a short axis no twin can cancel the signal.
    is_short = np.array(setup.on(sources, outlook.regions).room) < least_size(settings.beta)
    blocks = [
        replace(e.roughness, rough=np.where(is_short, np.nan, e.roughness.rough)) for e in looks
    ]
    roughness = mean_roughness(blocks)
    noise = detect_noise(roughness)
    if setup.is_format_1:
        # It knew only white noise of one level.
        kept = (
            replace(noise, is_local=False) if noise.kind == "white" else DetectedNoise(noise.kind)
        )
        return replace(outlook, accesses=accesses, noise=kept)
    counts = sum((each.counts for each in looks), Counter[str]())
    if counts["bridged"] and noise.quiet_axes:
        # Bridging correlates the noise within a frame.
        in_time_first = sorted(noise.quiet_axes, key=lambda axis: axis != "t")
        noise = replace(noise, quiet_axes=tuple(in_time_first), is_local=True)
    mender = mender_for(counts, roughness.variance)
    coarse = coarse_axes(roughness, noise, is_short.tolist())
    plateaus = [plateau for each in looks for plateau in each.plateaus]
    return replace(
        outlook,
        accesses=tuple(replace(access, mender=mender) for access in accesses),
        noise=noise,
        is_noise_throughout=all(detect_noise(each).kind != "none" for each in blocks),
        variances=tuple(np.nan_to_num(roughness.variance).tolist()),
        coarse_axes=coarse,
        levels=tuple(np.median([each.levels for each in looks], axis=0).tolist()),
        suspicions=(
            *about_plateaus(plateaus, sources[0].layout.components),
            *about_coarse_axes(roughness, noise, coarse),
        ),
    )


def _thinned(outlook: Outlook) -> Outlook:
    opened = tuple(map(EverySecondFrame, outlook.opened))
    regions = (((-(-a // 2), -(-b // 2)), *space) for (a, b), *space in outlook.regions)
    accesses = (Access.to(each, outlook.accesses[0].skip_damaged) for each in opened)
    warnings = (*outlook.warnings, _THINNED)
    return Outlook(opened, tuple(regions), tuple(accesses), DetectedNoise(), warnings)


def _without_trailing_zeros(client: Runner, outlook: Outlook) -> Outlook:
    """A record that was cut short often ends in frames that were set aside and never written."""
    accesses = [replace(each, skip_damaged=True, is_screened=False) for each in outlook.accesses]

    def are_zero(frames: Sequence[tuple[int, int]]) -> list[bool]:
        """Of each (source, frame), judged on three blocks."""
        blocks = [
            (source, ((frame, frame + 1), *block_at(place, outlook.regions[source])[1:]))
            for source, frame in frames
            for place in (0.0, 0.5, 1.0)
        ]
        unique = list(dict.fromkeys(blocks))
        flags = summarise_blocks(client, outlook.opened, accesses, unique, _is_zero, "ends")
        zero = dict(zip(unique, flags, strict=True))
        return [all(zero[each] for each in blocks[k : k + 3]) for k in range(0, len(blocks), 3)]

    regions, warnings = list(outlook.regions), []
    ends = are_zero([(source, region[0][1] - 1) for source, region in enumerate(regions)])
    for source in np.flatnonzero(ends).tolist():
        (start, stop), *space = regions[source]
        written, zero = start, stop - 1
        while zero - written > 1:
            middle = (written + zero) // 2
            written, zero = (written, middle) if are_zero([(source, middle)])[0] else (middle, zero)
        if zero - start >= FEWEST_POINTS:
            regions[source] = ((start, zero), *space)
            name = outlook.opened[source].name
            warnings.append(
                f"The last {stop - zero} frame(s) of {name} are zero, and are left out."
            )
    return replace(outlook, regions=tuple(regions), warnings=tuple(warnings))


def _is_zero(values: Values, points: Sequence[Floats]) -> bool:
    return not np.nan_to_num(values).any() and not np.isnan(values).all()
