"""The choice of a fit: as many poles as the samples give evidence for, and no large peak away from them."""

from __future__ import annotations

import math

import numpy as np

from lrsolve.linalg.arrays import Array
from lrsolve.runtime.parallel import blas_threads
from lrsolve.runtime.progress import report
from lrsolve.samples.base import Samples, thinned
from lrsolve.samples.fitting.modes import RESIDUAL_FLOOR, Fit, Modes
from lrsolve.samples.fitting.poles import extended, independent_entries, loewner_modes, relocated

# The information criterion.
_CAUTION = 3  # a parameter costs this much more, since real noise is uneven, and where largest looks like a pole

# Fits from the Loewner matrices.
_LOEWNER_SIDE = 400  # of the matrices, whose SVD costs the cube of this; they only have to propose poles
_SIGNIFICANT_MODE = 2  # times the misfit: a mode whose whole response is smaller is within the noise
_NO_HIDDEN_INSTABILITY = 1e-7  # a stable fit with a smaller relative residual leaves nothing for unstable poles
_FAR_BETTER = 30  # the factor in the residual by which unstable poles must win, since they can fit noise too

# Vector fitting.
_MOST_POLES = 300  # bounds the time, since a relocation costs the square of this for each sample
_NOTHING_LEFT = 10 * RESIDUAL_FLOOR  # a relative residual that more poles cannot lower
_SINGLE_POLES = 12  # up to this size no order is skipped; from there on, the size grows by about a fifth
_PATIENCE = 6  # poles in a row that bring nothing, of which one order counts for at most two
_GOOD_PART = 0.3  # a fit with a larger relative residual still lacks poles for a good part of the samples
_NEAR_LOEWNER = 3  # so does one whose residual is more than this multiple of the best Loewner fit's
_PATIENT_UP_TO = 100  # poles; beyond them, every order that brings nothing counts
_RELOCATIONS = 8  # at most, for one size; the next size goes on from these poles
_PROGRESS = 0.97  # a relocation that leaves more than this share of the misfit is the last
_LEAST_SUBSET = 200  # samples on which poles are relocated; fewer would save little time
_SAMPLES_PER_POLE = 5  # in that subset, so that the equations far outnumber the unknowns
_WORTH_THINNING = 2.5  # times the subset's size: fewer samples are used whole, which saves the second fit
_WORST_FRACTION = 4  # a quarter as many of the worst samples join the subset, which may else miss a narrow peak

# The response away from the samples.
_ALLOWED_PEAK = 1.5  # times the largest sample; a resonance between two samples may be higher than both
_PENALTY_WEIGHTS = np.geomspace(10, 1e-3, 9)  # times the residual, the strongest first, half a decade apart
_ALLOWED_MISFIT = 1.05  # the factor by which the misfit may grow for a lower peak


def candidates(data: Samples) -> list[Fit]:
    """Stable fits of many sizes, the best first, in time and memory proportional to the number of samples."""
    with blas_threads(1):
        constant = Fit.of(data, Modes(np.zeros(0, dtype=complex)))
        fits = [constant]
        for modes in loewner_modes(data, _LOEWNER_SIDE):
            fits.append(regularized(_pruned(Fit.of(data, modes))))
        best = min(fits, key=score)
        if not best.exact:
            fits += _vector_fits(constant, best.residual)
        return sorted(fits, key=score)


def unstable_fit(stable: Fit) -> Fit | None:
    """A fit with unstable poles, if there is one that is far better than the best stable fit."""
    if stable.residual < _NO_HIDDEN_INSTABILITY:
        return None
    subset = _subset(stable, stable.modes.size)
    with blas_threads(1):
        fits = [_pruned(Fit.of(subset, modes)) for modes in loewner_modes(subset, _LOEWNER_SIDE // 2, stable=False)]
        if not fits:
            return None
        best = Fit.of(stable.data, min(fits, key=score).modes)
    convincing = best.residual < stable.residual / _FAR_BETTER and score(best) < score(stable)
    return best if convincing and len(best.modes.unstable) else None


def feedthrough(data: Samples) -> Array:
    """The given D, or else that of the best fit: the last sample is a poor guess."""
    if data.D is not None:
        return data.D
    stable = candidates(data)[0]
    unstable = unstable_fit(stable)
    best = stable if unstable is None else unstable
    return best.system().D


def score(fit: Fit) -> float:
    """The Bayesian information criterion, with a correction for few samples; lower is better.

    G. Schwarz, Estimating the dimension of a model (1978).
    """
    equations = 2 * fit.data.H.size
    parameters = fit.parameters
    if parameters >= equations:
        return math.inf
    freedom = equations - parameters
    variance = max(fit.residual, RESIDUAL_FLOOR) ** 2 / freedom
    caution = 1 if fit.exact else _CAUTION
    return equations * (math.log(variance) + caution * math.log(equations) * parameters / freedom)


def regularized(fit: Fit) -> Fit:
    """The fit with as small a response away from the samples as a slightly larger misfit allows."""
    peak = np.linalg.norm(fit.data.H, axis=(1, 2)).max()
    if np.linalg.norm(fit.response(fit.modes.landmarks()), axis=(1, 2)).max() <= _ALLOWED_PEAK * peak:
        return fit
    for weight in fit.residual * _PENALTY_WEIGHTS:
        damped = fit.damped(weight)
        if damped.misfit <= _ALLOWED_MISFIT * fit.misfit:
            return damped
    return fit


def _pruned(fit: Fit) -> Fit:
    """The fit without the modes whose whole response is within the noise; they can peak between the samples."""
    modes = fit.modes
    owners = np.concatenate([np.arange(len(modes.poles)), np.flatnonzero(modes.poles.imag)])
    columns = (np.flatnonzero(owners == mode) for mode in range(len(modes.poles)))
    responses = np.array([np.linalg.norm(fit.R[:, own] @ fit.X[own]) for own in columns])
    kept = responses > _SIGNIFICANT_MODE * fit.misfit
    if kept.all() or not kept.any():
        return fit
    directions = None if modes.directions is None else modes.directions[:, kept]
    return Fit.of(fit.data, Modes(modes.poles[kept], directions))


def _vector_fits(constant: Fit, loewner_residual: float) -> list[Fit]:
    """Vector fits with ever more poles, until more bring nothing."""
    data = constant.data
    fits = []
    best = current = constant
    useless_poles = 0
    while useless_poles < _PATIENCE and best.residual > _NOTHING_LEFT:
        size = current.modes.size
        modes = extended(current, 1 if size < _SINGLE_POLES else 2 * math.ceil(size / 10))
        parameters = (modes.size + 1) * data.p * data.m + modes.size
        if modes.size > _MOST_POLES or parameters >= 2 * data.H.size:
            break
        subset = _subset(current, modes.size)
        current = _vector_fit(modes, subset)
        if subset is not data:
            current = Fit.of(data, current.modes)
        candidate = regularized(current)
        fits.append(candidate)
        if score(candidate) < score(best):
            best = candidate
            useless_poles = 0
        # Many resonances of like size show no gain until there are poles for a good part of them.
        elif current.residual < min(_GOOD_PART, _NEAR_LOEWNER * loewner_residual) or size > _PATIENT_UP_TO:
            useless_poles += min(modes.size - size, 2)
        report("fit", len(fits), best.residual)
    if best.modes.size and _subset(best, best.modes.size) is not data:
        fits.append(regularized(_vector_fit(best.modes, data)))
    return fits


def _subset(fit: Fit, poles: int) -> Samples:
    """Enough samples to place this many poles: evenly spread ones, and those that the fit misses most."""
    data = fit.data
    count = max(_LEAST_SUBSET, _SAMPLES_PER_POLE * poles)
    if len(data) <= _WORTH_THINNING * count:
        return data
    worst = np.argsort(fit.sample_misfits(), kind="stable")[-count // _WORST_FRACTION :]
    kept = np.union1d(thinned(len(data), count), worst)
    return Samples(data.omega[kept], data.H[kept], data.D)


def _vector_fit(modes: Modes, data: Samples) -> Fit:
    """Relocate the poles until the misfit stops falling."""
    entries = independent_entries(data)
    fits = [Fit.of(data, relocated(modes, data, entries))]
    while len(fits) < _RELOCATIONS:
        fits.append(Fit.of(data, relocated(fits[-1].modes, data, entries)))
        if not fits[-1].misfit < _PROGRESS * fits[-2].misfit:
            break
    return min(fits, key=lambda fit: fit.misfit)
