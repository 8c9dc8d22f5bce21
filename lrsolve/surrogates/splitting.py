"""A system as the sum of a few unstable or marginal modes and a stable rest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.dense.decoupling import Decoupled, decoupled
from lrsolve.equations.dense.schur import schur_poles
from lrsolve.equations.stability import margin, name_poles, pole_doubt, unstable_poles
from lrsolve.errors import ConvergenceError
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import random_block
from lrsolve.linalg.clusters import deflate
from lrsolve.linalg.condition import GENERIC_FACTOR
from lrsolve.linalg.deflated import DeflatedPencil, Disc
from lrsolve.surrogates.hidden import Modes, minimal_modes
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, lift_of, with_lift

# The coupling beyond which a stable mode is kept with the unstable one that it nearly repeats; it costs as many digits.
_ENTANGLED = 1e6
# Rounding splits a defective pole on the boundary by about √EPS, and may leave a part of it just inside.
_SPLIT_BY_ROUNDING = 1e-7
_ENTANGLED_IF_SPLIT = 1e3

_SAME_POLE = 1e-6  # the relative distance within which two estimates are of one pole
_CLEARLY_STABLE = 1e-3  # of the radius of a cluster's disc, which lies above the rounding errors of its poles
_RADIUS_PER_GAP = 0.1  # leaves the other eigenvalues several radii from a disc, as a deflation needs


def split_dense(system: System) -> tuple[System, list[Modes]]:
    """The stable part of a dense system without E, and the other modes if there are any.

    An ordered Schur form and a Sylvester equation make A block diagonal.
    """
    fewest = len(unstable_poles(system.A, system.discrete))
    if fewest == 0:
        return system, []
    T, U = sl.schur(system.A)
    margins = margin(schur_poles(T), system.discrete)
    form = _decouple(T, U, margins <= np.sort(margins)[fewest - 1])
    S, Q, X, k = form
    B = Q.T @ system.B
    C = system.C @ Q
    stable = System(S[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], system.D, dt=system.dt)
    stable = with_lift(stable, lift_of(system).after(form.other_V, Q[:, k:]))
    parts = list(_minimal_clusters(system, form))
    if any(part.hidden for part in parts):
        return stable, parts
    unstable = System(S[:k, :k], B[:k] - X @ B[k:], C[:, :k], dt=system.dt)
    return stable, [Modes(with_lift(unstable, lift_of(system).after(form.V, form.W)), 0)]


def _decouple(T: Array, U: Array, chosen: Array) -> Decoupled:
    """With the chosen modes of a Schur form in front, and as many of the nearest others as are entangled with them."""
    poles = schur_poles(T)
    chosen = chosen.copy()
    while not chosen.all():
        distances = np.abs(poles[:, None] - poles[chosen]).min(axis=1)
        distances[chosen] = np.inf
        may_be_split = distances.min() < _SPLIT_BY_ROUNDING * np.abs(T).max()
        form = decoupled(T, U, chosen, _ENTANGLED_IF_SPLIT if may_be_split else _ENTANGLED)
        if form is not None:
            return form
        nearest = poles[distances.argmin()]
        chosen |= (poles == nearest) | (poles == nearest.conjugate())
    return Decoupled(T, U, np.zeros((len(T), 0)), len(T))


def _minimal_clusters(system: System, form: Decoupled) -> Iterator[Modes]:
    """The modes in front of a Schur form, cluster by cluster: rounding hides less among poles that are alike."""
    plant = Plant.of(system, "dense")
    frame = plant.pencil.frame
    poles = schur_poles(form.S)
    for block, V, W in _clusters(form.S[: form.k, : form.k], form.V, form.W, pole_doubt(system.A)):
        disc = _disc_around(schur_poles(block), poles)
        target = disc.centre.real - GENERIC_FACTOR * disc.radius / _RADIUS_PER_GAP
        yield minimal_modes(plant, DeflatedPencil(plant.pencil, frame.state_in(V), frame.T.state_in(W), target, disc))


def _clusters(T: Array, V: Array, W: Array, doubt: float) -> Iterator[tuple[Array, Array, Array]]:
    """The blocks and the subspaces of groups of T's poles, such that rounding cannot move a mode between groups."""
    while len(T):
        poles = schur_poles(T)
        distances = Disc(poles[0], 0).distances(poles)
        for reach in np.unique(np.maximum(distances, doubt)):
            form = decoupled(T, np.eye(len(T)), distances <= reach, _ENTANGLED_IF_SPLIT)
            if form is not None and _separation(form) > max(_SPLIT_BY_ROUNDING * np.abs(T).max(), doubt):
                break
        assert form is not None  # the last reach takes in all poles
        k = form.k
        yield form.S[:k, :k], V @ form.V, W @ form.W
        T = form.S[k:, k:]
        V = V @ form.other_V
        W = W @ form.Q[:, k:]


def _separation(form: Decoupled) -> float:
    """An estimate of the least change of S that gives its two diagonal blocks a common pole."""
    S, _, X, k = form
    if X.size == 0:
        return np.inf
    solution, scale, _ = sl.lapack.dtrsyl(S[:k, :k], S[k:, k:], random_block(*X.shape), isgn=-1)
    return float(scale / np.abs(solution).max())


def _disc_around(cluster: Array, poles: Array) -> Disc:
    """A disc around a cluster, away from the rest of the poles."""
    centre = complex(cluster.real.mean(), np.abs(cluster.imag).mean())
    if not cluster.imag.all():
        centre = complex(centre.real)
    others = np.sort(Disc(centre, 0).distances(poles))[len(cluster) :]
    gap = others[0] if len(others) else max(abs(centre), 1)
    return Disc(centre if centre.imag else centre.real, float(_RADIUS_PER_GAP * gap))


def split_off(plant: Plant, poles: Iterable[complex], unsplit: Plant) -> tuple[Plant, list[Modes]]:
    """The plant without the modes at these poles, however often each occurs, and those modes.

    `unsplit` is the plant before any split, whose entries tell what is zero to rounding.
    """
    discrete = plant.dt is not None
    done: list[DeflatedPencil] = []
    for pole in poles:
        if any(_has_moved(earlier, pole) for earlier in done):
            continue
        pencil = deflate(plant.pencil, pole, discrete)
        # Estimates scatter widely around a defective pole. If a further one is a pole, the solver meets it again.
        if done and (pencil is None or _is_clearly_stable(pencil, discrete)):
            continue
        if pencil is None:
            raise ConvergenceError(
                f"The modes at {name_poles([pole])} are too ill-conditioned to be separated from the others. "
                "Use a stability shift or a time window, or for a large model try the dense solver."
            )
        done.append(pencil)
        plant = replace(plant, pencil=pencil, B=pencil.stable_part(plant.B), C=pencil.stable_part(plant.C.T, True).T)
    return plant, [minimal_modes(unsplit, pencil.on(unsplit.pencil)) for pencil in done]


def _has_moved(pencil: DeflatedPencil, pole: complex) -> bool:
    return bool(pencil.disc.distances(np.asarray(pole)) <= max(pencil.disc.radius, _SAME_POLE * abs(pole)))


def _is_clearly_stable(pencil: DeflatedPencil, discrete: bool) -> bool:
    return bool(margin(np.linalg.eigvals(pencil.block), discrete).min() > _CLEARLY_STABLE * pencil.disc.radius)
