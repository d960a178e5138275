"""Decides from the data's roughness whether it holds noise, and whether that is white."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import AXES, Floats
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


@dataclass(frozen=True)
class DetectedNoise:
    # "none", "white" or "correlated".
    kind: str = "none"
    # For white noise: the axes along which nothing else is left at the grid scale, best first.
    quiet_axes: tuple[str, ...] = ()
    # Along each of AXES, in grid steps; NaN where unknown.
    lengths: tuple[float, ...] = (np.nan,) * len(AXES)
    # For white noise: its standard deviation over the field's, in the noisiest component.
    level: float = 0.0
    # For white noise, by component: how much of the roughness is noise, and not fronts.
    shares_of_roughness: tuple[float, ...] = ()
    # For white noise, by component.
    variances: tuple[float, ...] = ()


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
    lengths = _lengths(roughness, live, rough.min(axis=1) * noisy.any(axis=1))
    if not noisy.any():
        return DetectedNoise(lengths=lengths)

    affected = noisy.any(axis=1)
    level = rough[affected].sum(axis=0)
    quiet = np.flatnonzero(level <= _SAME_LEVEL * level.min())
    quiet = quiet[np.argsort([-lengths[axes[each]] for each in quiet], kind="stable")]
    best = quiet[0]
    neighbourly = roughness.neighbourly[live][affected, axes[best]] / variance[affected]
    correlation = np.nan_to_num(neighbourly / rough[affected, best, None])
    # Under noise that is white, only signal can raise one axis above another, and it is not flat.
    raised = (rough > _SAME_LEVEL * rough[:, [best]]) & (flatness > _WHITE)
    if (
        (flatness[affected, best] > _WHITE).all()
        and (abs(correlation) < _CORRELATED).all()
        and not raised[affected].any()
    ):
        names = tuple(AXES[axes[each]] for each in quiet)
        plain, total = roughness.rough[:, axes[best]], roughness.rough_with_fronts[:, axes[best]]
        shares = np.divide(plain, total, out=np.ones_like(total), where=total > 0)
        strongest = float(np.sqrt(rough[:, best].max()))
        variances = tuple(np.nan_to_num(plain).tolist())
        return DetectedNoise("white", names, lengths, strongest, tuple(shares.tolist()), variances)
    return DetectedNoise("correlated" if rough[noisy].max() > _FAINT else "none", lengths=lengths)


def _lengths(roughness: Roughness, live: NDArray[np.bool_], noise: Floats) -> tuple[float, ...]:
    """The width of a Gaussian that falls as fast as the signal's correlation first does."""
    noise = noise[:, None, None]
    decay = (roughness.structure[live] / roughness.variance[live, None, None] - noise) / np.maximum(
        1 - noise, 1e-3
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
