"""Decides from the data's roughness whether it holds noise, and of what kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import AXES, Floats, Integers
from spider_dask.noise.roughness import LAGS, Roughness

# Shares of a field's variance: noise that biases nothing, and noise not worth a warning.
_NEGLIGIBLE = 1e-8
_FAINT = 1e-5
# Two more differences leave white noise as it was, weaken smoothed noise or a barely resolved
# signal, and wipe out a resolved one.
_WHITE = 0.93
_NOISE_LIKE = 0.7
# Beyond what sampling error gives white noise.
_CORRELATED = 0.1
_SAME_LEVEL = 1.3
# Of the variance: what is independent from point to point beyond this is signal sampled too
# coarsely, such as snapshots far apart, unless another field shows that the axis is resolved.
_ALL_THERE_IS = 0.9
# The share of a field's variance that may be mistaken for noise, however strong that noise is.
_MOST_LEAK = 2e-3


@dataclass(frozen=True)
class DetectedNoise:
    # "none", "white" or "correlated".
    kind: str = "none"
    # The axes along which it is independent and nothing else is left at the grid scale, best first.
    quiet_axes: tuple[str, ...] = ()
    # Of the signal along each of AXES, in grid steps; NaN where unknown.
    lengths: tuple[float, ...] = (np.nan,) * len(AXES)
    # The rest is known only with a quiet axis. This is the standard deviation of white noise that
    # would disturb an integral as much, over the field's, in the noisiest component.
    level: float = 0.0
    # By component: how much of the roughness is noise, and not fronts; and the noise's variance.
    shares_of_roughness: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()
    # Between neighbours along each of AXES.
    correlations: tuple[float, ...] = (0.0,) * len(AXES)
    # Whether its level or its correlations vary, so that its covariance is measured at each point.
    is_local: bool = False
    # The quiet axes along which differences on every second point still cancel the signal.
    oversampled_axes: tuple[str, ...] = ()
    # Whether neighbouring frames share noise, which every second one may not.
    needs_thinning: bool = False


def detect_noise(roughness: Roughness) -> DetectedNoise:
    live = roughness.variance > 0
    axes = np.flatnonzero(np.isfinite(roughness.rough[live]).all(axis=0))
    if not live.any() or not len(axes):
        return DetectedNoise()
    variance = roughness.variance[live, None]
    rough = roughness.rough[live][:, axes] / variance
    flatness = rough / (roughness.less_rough[live][:, axes] / variance + 1e-300)
    quietest = rough == rough.min(axis=1, keepdims=True)
    noisy = (rough > _NEGLIGIBLE) & (flatness > np.where(quietest, _NOISE_LIKE, _WHITE))
    lengths = _lengths(roughness, live, (rough.min(axis=1) * noisy.any(axis=1))[:, None, None])
    affected = np.flatnonzero(live)[noisy.any(axis=1)]
    is_loud = rough[noisy].max(initial=0) > _FAINT
    if len(affected) and (quiet := _white_axes(roughness, affected, axes.tolist(), lengths)):
        return _measured(roughness, affected, quiet, "white", lengths)
    is_shared = _neighbours_share_noise(roughness, 0)
    found = DetectedNoise("correlated" if is_loud or is_shared else "none", lengths=lengths)
    if len(affected) and (quiet := _independent_axes(roughness, affected, axes.tolist())):
        found = _measured(roughness, affected, quiet, "correlated", lengths)
    return replace(found, needs_thinning=is_shared)


def _white_axes(
    roughness: Roughness, affected: Integers, axes: Sequence[int], lengths: Sequence[float]
) -> list[int]:
    """Those with nothing but noise at the grid scale, best first; none unless that is white."""
    rough = roughness.rough[affected][:, axes] / roughness.variance[affected, None]
    is_flat = _flatness(roughness)[affected][:, axes] > _WHITE
    level = rough.sum(axis=0)
    quiet: list[int] = np.flatnonzero(level <= _SAME_LEVEL * level.min()).tolist()
    quiet.sort(key=lambda each: -lengths[axes[each]])
    best = quiet[0]
    # Under noise that is white, only signal can raise one axis above another, and it is not flat.
    is_raised = (rough > _SAME_LEVEL * rough[:, [best]]) & is_flat
    is_apart = abs(_correlations(roughness, axes[best])[affected]) < _CORRELATED
    is_white = is_flat[:, best].all() and is_apart.all() and not is_raised.any()
    return [axes[each] for each in quiet] if is_white else []


def _independent_axes(roughness: Roughness, affected: Integers, axes: Sequence[int]) -> list[int]:
    """For correlated noise, the axis along which it is most clearly independent, if any."""
    shares = roughness.rough[affected] / roughness.variance[affected, None]
    is_loud = np.nanmax(shares, axis=1) > _FAINT
    loud = affected[is_loud] if is_loud.any() else affected
    flat = [axis for axis in axes if (_flatness(roughness)[loud, axis] > _WHITE).all()]
    # Differences along a flat axis are pure noise, and show its correlation along the others.
    independent = [
        axis
        for axis in flat
        if all((abs(_correlations(roughness, a)[loud, axis]) < _CORRELATED).all() for a in flat)
        and (shares[:, axis] < _ALL_THERE_IS).any()
        and not _neighbours_share_noise(roughness, axis)
    ]
    return independent[:1]


def _neighbours_share_noise(roughness: Roughness, axis: int) -> bool:
    """Every second point along the axis shows noise, at another level than all points show."""
    live = roughness.variance > 0
    rough = roughness.thinned_rough[live, axis]
    share = rough / roughness.variance[live]
    is_flat = rough > _WHITE * roughness.thinned_less_rough[live, axis]
    is_noise = (share > _FAINT) & (share < _ALL_THERE_IS) & is_flat
    change = rough[is_noise] / (roughness.rough[live, axis][is_noise] + 1e-300)
    # A signal that is merely too fast for every second point leaves all points smooth.
    is_rough = _flatness(roughness)[live, axis][is_noise] > _NOISE_LIKE
    return bool(is_noise.any() and (is_rough & (abs(np.log(change)) > np.log(_SAME_LEVEL))).all())


def _flatness(roughness: Roughness) -> Floats:
    return np.asarray(roughness.rough / (roughness.less_rough + 1e-300))


def _correlations(roughness: Roughness, axis: int) -> Floats:
    """(component, axis): between neighbouring differences along `axis`."""
    return np.nan_to_num(roughness.neighbourly[:, axis] / (roughness.rough[:, [axis]] + 1e-300))


def _measured(
    roughness: Roughness,
    affected: Integers,
    quiet: Sequence[int],
    kind: str,
    lengths: tuple[float, ...],
) -> DetectedNoise:
    plain, total = roughness.rough[:, quiet[0]], roughness.rough_with_fronts[:, quiet[0]]
    live = roughness.variance > 0
    shares = plain[live] / roughness.variance[live]
    level, correlations = float(np.sqrt(shares.max())), np.zeros(len(AXES))
    is_local = kind != "white" or (roughness.unevenness[affected, quiet[0]] > _SAME_LEVEL).any()
    if kind != "white":
        correlations = _correlations(roughness, quiet[0])[live][shares.argmax()]
        # Taken to fall off as a Gaussian, which only steers the size of subdomains.
        falloff = np.clip(correlations, 0, 0.99)[:, None]
        level *= float(np.sqrt(np.prod(1 + 2 * (falloff ** np.arange(1, 32) ** 2).sum(axis=1))))
        lengths = _lengths(roughness, live, shares[:, None, None] * (1 - falloff**LAGS**2))
    # Where the level varies, the largest differences are noise too.
    of_roughness = np.divide(
        plain, total, out=np.ones_like(total), where=(total > 0) & (not is_local)
    )
    return DetectedNoise(
        kind,
        quiet_axes=tuple(AXES[axis] for axis in quiet),
        lengths=lengths,
        level=level,
        shares_of_roughness=tuple(of_roughness.tolist()),
        variances=tuple(np.nan_to_num(plain).tolist()),
        correlations=tuple(correlations.tolist()),
        is_local=bool(is_local),
        oversampled_axes=tuple(AXES[axis] for axis in quiet if _is_oversampled(roughness, axis)),
    )


def _is_oversampled(roughness: Roughness, axis: int) -> bool:
    variance, noise = roughness.variance, roughness.rough_with_fronts[:, axis]
    allowed = np.clip((1 - _WHITE) * noise, _FAINT * variance, _MOST_LEAK * variance)
    return bool((roughness.strided_leak[:, axis] <= allowed)[variance > 0].all())


def _lengths(roughness: Roughness, live: NDArray[np.bool_], noise: Floats) -> tuple[float, ...]:
    """The width of a Gaussian that falls as fast as the signal's correlation first does.

    `noise` (component, axis, lag) is its share in the structure function.
    """
    decay = (roughness.structure[live] / roughness.variance[live, None, None] - noise) / np.maximum(
        1 - noise.max(axis=(1, 2), keepdims=True), 1e-3
    )
    lengths = []
    for curve in np.median(decay, axis=0):
        known = np.flatnonzero(np.isfinite(curve))
        if not len(known):
            lengths.append(np.nan)
            continue
        place = next((k for k in known if curve[k] > 0.15), known[-1])
        lengths.append(
            float(LAGS[place] / np.sqrt(-2 * np.log1p(-np.clip(curve[place], 1e-6, 0.95))))
        )
    return tuple(lengths)
