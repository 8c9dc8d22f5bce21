"""Reduction from samples of a frequency response: of a model that is fitted to them, or by a direct scheme."""

from __future__ import annotations

import functools
from dataclasses import replace

from lrsolve.balancing.bound import Claim
from lrsolve.balancing.method import Method
from lrsolve.balancing.static_gain import StaticGainMethod
from lrsolve.balancing.truncation import Truncated, Truncator, truncate
from lrsolve.balancing.workspace import Workspace
from lrsolve.equations.stability import name_poles
from lrsolve.errors import InputError, UnstableError, unwarned, warn
from lrsolve.linalg.arrays import as_choice, as_count
from lrsolve.samples.direct import balance_directly
from lrsolve.samples.fits import POOR_FIT, Fits, sample_residual
from lrsolve.samples.fitting.modes import Fit
from lrsolve.samples.fitting.search import candidates, unstable_fit
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import Cut
from lrsolve.systems.dissipativity import Dissipativity

SCHEMES = ("fit", "uniform", "spacing")
_NOTICEABLE = 1e-5  # the relative residual from which a fit of exact samples is not the same model


class DataReducer:
    """Reduces one set of samples by any number of methods and orders, which share the fits."""

    def __init__(self, data: FrequencyData, scheme: str) -> None:
        self._data = data
        self._scheme = as_choice("scheme", scheme, SCHEMES)
        self._fits: dict[Dissipativity | None, Fits] = {}  # by the property that they are given
        self._workspaces: dict[Fit, Workspace] = {}

    def prepare(self, method: Method, cut: Cut) -> Truncator:
        method._check_samples(self._data, self._scheme)
        self._check_bands(method)
        self._check_cut(cut)
        if self._scheme == "fit":
            truncator: Truncator = functools.partial(self._by_fit, method, self._fits_for(method))
        else:
            truncator = self._directly(method)
        return functools.partial(self._measured, truncator)

    @functools.cached_property
    def _candidates(self) -> list[Fit]:
        return candidates(self._data)

    @functools.cached_property
    def _unstable(self) -> Fit | None:
        return unstable_fit(self._candidates[0])

    def _measured(self, truncator: Truncator, cut: Cut) -> Truncated:
        """The result of a scheme, with its distance from the samples."""
        self._check_cut(cut)
        found = truncator(cut)
        residual = sample_residual(self._data, found.model)
        details = {**found.claim.details, "scheme": self._scheme, "sample_residual": residual}
        return replace(found, claim=replace(found.claim, details=details))

    def _directly(self, method: Method) -> Truncator:
        if isinstance(method, StaticGainMethod) and method.match_dc:
            raise InputError("A direct scheme does not find the static gain; for match_dc use the scheme 'fit'.")
        D = self._data.D
        if D is None:
            D = (self._unstable or self._candidates[0]).system().D
        method._check_feedthrough(D, "fitted D" if self._data.D is None else "D")
        found = balance_directly(self._data, D, self._scheme, method._scope, method._node_equations)
        return lambda cut: Truncated(truncate(found, cut, "Use the scheme 'fit'"), found.hsv, found.info, Claim())

    def _fits_for(self, method: Method) -> Fits:
        if self._unstable is not None:
            if method._for_unstable_plants:
                return Fits(self._data, [self._unstable], None)
            _refuse_or_warn(self._unstable, self._candidates[0])
        kept = method._kept_property
        if kept not in self._fits:
            self._fits[kept] = Fits(self._data, self._candidates, kept)
        return self._fits[kept]

    def _by_fit(self, method: Method, fits: Fits, cut: Cut) -> Truncated:
        fit = fits.best
        if cut.tol is None and not method._scope.is_limited:
            with unwarned():
                fit = fits.best_for(cut.order, lambda fit: self._reduce(method, fit, cut).model)
        if cut.tol is None and cut.order > fit.order > 0:
            warn(f"The fit that suits the samples has order {fit.order}, not {cut.order}; it is returned whole.")
            cut = Cut(fit.order)
        found = self._reduce(method, fit, cut)
        _warn_of_misfit(method, fits, fit, cut)

        bound = found.claim.bound
        if bound is not None:
            bound = replace(bound, metric=bound.metric.qualified(", against the fit"))
        details = {**found.claim.details, "fit_residual": fit.residual, "fit_order": fit.order}
        return replace(found, claim=replace(found.claim, bound=bound, details=details))

    def _reduce(self, method: Method, fit: Fit, cut: Cut) -> Truncated:
        if fit not in self._workspaces:
            self._workspaces[fit] = Workspace(Analysis(fit.system()))
        return method._prepare(self._workspaces[fit], cut)(cut)

    def _check_bands(self, method: Method) -> None:
        lowest, highest = self._data.omega[[0, -1]]
        for low, high in method._scope.bands:
            if high < lowest or low > highest:
                raise InputError(
                    f"The band from {low:g} to {high:g} rad/s lies outside the samples, which reach from "
                    f"{lowest:g} to {highest:g} rad/s. Check whether it was meant in Hz."
                )

    def _check_cut(self, cut: Cut) -> None:
        data = self._data
        if cut.tol is not None and self._scheme != "fit":
            raise InputError("The values of a direct scheme say nothing about the error; give an order, not a tol.")
        most = 2 * data.H.size // (data.p + data.m)  # each state has p + m free parameters
        if cut.tol is None and as_count("order", cut.order) > most:
            raise InputError(
                f"Too few samples: {len(data)} of them determine a model of order {most} at most, not {cut.order}. "
                "Lower the order, or sample more frequencies."
            )


def _refuse_or_warn(unstable: Fit, stable: Fit) -> None:
    """Refuse the exact samples of an unstable system. Measured ones may just be a little acausal, so only warn."""
    poles = unstable.modes.unstable
    message = (
        f"The samples look like those of an unstable system: a fit with poles at {name_poles(poles)} has a relative "
        f"residual of {unstable.residual:.1g}, the best stable one of {stable.residual:.1g}. If H follows the time "
        "convention exp(−iωt), conjugate it; for an unstable plant, use LQGBT."
    )
    if unstable.exact:
        raise UnstableError(message, poles)
    warn(message)


def _warn_of_misfit(method: Method, fits: Fits, fit: Fit, cut: Cut) -> None:
    free = fits.free[0]
    if free.residual > POOR_FIT:
        warn(
            f"No stable model fits the samples well: the relative residual is {fit.residual:.2g}. They may be "
            "noisy or too sparse, or magnitudes and phases may have been read as real and imaginary parts."
        )
    elif fit.residual > max(POOR_FIT, fits.best.residual):
        warn(
            f"Order {cut.order} is too low for these samples: the fit that suits it has a relative residual of "
            f"{fit.residual:.2g}, which the bound does not include. Order {free.order} gives {free.residual:.2g}."
        )
    elif free.exact and fit.residual > _NOTICEABLE:
        warn(
            f"The samples are those of a model that breaks the assumption of {type(method).__name__}. "
            f"The closest one that keeps it was used, with a relative residual of {fit.residual:.2g}."
        )
