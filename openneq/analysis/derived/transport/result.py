"""`transport`: from pulls or windows to D(z), the resistance and the permeability."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy.special import logsumexp

from openneq.analysis.checks.premises import check_windows
from openneq.analysis.core.results import Estimate, Mask, Printed, Profile
from openneq.analysis.core.sameness import check_one_system
from openneq.analysis.core.uncertainty import Bootstrap
from openneq.analysis.core.verdicts import Axis, finding, grade, make_profile, worst
from openneq.analysis.core.works import Seed, as_pair, as_works, generator
from openneq.analysis.derived.transport import from_pulls
from openneq.analysis.derived.transport.barrier import Barrier, pmf_over
from openneq.analysis.derived.transport.from_windows import of_windows
from openneq.analysis.derived.transport.integrals import CM_PER_S, from_logarithm
from openneq.analysis.derived.transport.pooling import LocalFriction, log_friction
from openneq.analysis.paths.estimators import bidirectional, symmetric
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, converted
from openneq.errors import InputError
from openneq.findings import RELIABLE, Finding
from openneq.typing import QuantityLike
from openneq.units import to_float

_PS_K_PS = 1.602176634e-19**2 / 1.380649e-23 * 1e24  # e²/k, in pS·K·ps
_UNITS = {"diffusion coefficient": "nm²/ps", "resistance": "ps/nm²"}


@dataclass(frozen=True, eq=False, repr=False)
class Transport(Printed):
    """How fast a solute moves along the CV, and how easily it crosses. `transport` has an example.

    Attributes
    ----------
    pmf : Profile
        Over the range that was integrated, and 0 in the water.
    diffusion : Profile
        D, in nm²/ps.
    resistance : Profile
        exp(Φ/kT)/D for the PMF Φ, in ps/nm².
    permeability : Estimate
        The inverse of its integral, in cm/s. Its interval is not symmetric.
    conductance : Estimate or None
        For an ion, the greatest conductance of a pore that spans the range, in pS.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> z = np.linspace(0, 1, 21)
    >>> work = np.random.default_rng(0).normal(0.1, 0.5, (2, 50, 21)).cumsum(axis=2)
    >>> sides = (PathEnsemble(w, x, time=z) for w, x in zip(work - work[..., :1], (z, z[::-1])))
    >>> analysis.transport(*sides).diffusion.unit
    'nm²/ps'
    """

    pmf: Profile
    diffusion: Profile
    resistance: Profile
    permeability: Estimate
    conductance: Estimate | None

    def __repr__(self) -> str:
        parts = self.permeability, self.conductance, self.diffusion
        return "\n".join(repr(part) for part in parts if part is not None)

    def to(self, unit: str) -> Transport:
        """The same with the PMF in another energy unit.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            Data without a temperature has a value in kT only.

        Returns
        -------
        Transport
            A new result.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> z = np.linspace(0, 1, 21)
        >>> work = np.random.default_rng(0).normal(0.1, 0.5, (2, 50, 21)).cumsum(axis=2)
        >>> paths = zip(work - work[..., :1], (z, z[::-1]))
        >>> sides = (PathEnsemble(w, path, time=z, temperature=300) for w, path in paths)
        >>> analysis.transport(*sides).to("kcal/mol").pmf.unit
        'kcal/mol'
        """
        return replace(self, pmf=self.pmf.to(unit))


def transport(
    forward: PullsOrWindows,
    reverse: PathEnsemble | None = None,
    *,
    windows: PullsOrWindows | None = None,
    span: tuple[QuantityLike, QuantityLike] | None = None,
    mirrored: QuantityLike | None = None,
    charge: float | None = None,
    rng: Seed = 0,
) -> Transport:
    """The diffusion coefficient along the CV, the resistance profile and the permeability.

    From pulls at the speed v, with W_d the work that they dissipate, or from a window,

        D = kT·v / (dW_d/dz)        D = var(z)² / ∫⟨δz(0)·δz(t)⟩dt

    These are pooled over the range as far as their noise needs. With the PMF Φ, which is taken as 0
    over the outer tenth of the range at each end, 1/P = ∫exp(Φ/kT)/D dz.

    Parameters
    ----------
    forward : PathEnsemble or WindowSamples
        Pulls, a multistep run, or umbrella windows that do not exchange. The CV is a length, and
        each frame has its time. Windows that exchange, as `load` reads them from a run folder, give
        the PMF, and the pulls that were run with them give D.
    reverse : PathEnsemble, optional
        The reverse pulls. Continuous pulls need them, unless their protocol is symmetric.
    windows : WindowSamples, optional
        Umbrella windows of the same system to take the PMF from, which may have exchanged.
    span : pair of float, str or Quantity, optional
        The range to integrate over, in nm. By default it is that of the trap.
    mirrored : float, str or Quantity, optional
        The mirror plane in nm, if the data cover half of a symmetric system.
    charge : float, optional
        Of the solute, in e. By default it is the one that openneq recorded, if it is an ion's.
    rng : int or numpy.random.Generator
        The seed of the draws that give the errors.

    Returns
    -------
    Transport
        With D in nm²/ps, the permeability in cm/s and the conductance in pS.

    References
    ----------
    G. Hummer, New J. Phys. 7, 34 (2005).

    I. Kosztin, B. Barz and L. Janosi, J. Chem. Phys. 124, 064106 (2006).

    Examples
    --------
    A particle with D = 1 nm²/ps is dragged through 1 nm, so P is 1 nm/ps or 100,000 cm/s.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng, z = np.random.default_rng(0), np.linspace(0, 1, 51)
    >>> moves = rng.normal(0.04, 0.08**0.5, (2, 400, 50))  # at 2 nm/ps
    >>> work = np.pad(moves.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    >>> forward, reverse = (PathEnsemble(w, x, time=z / 2) for w, x in zip(work, (z, z[::-1])))
    >>> low, high = analysis.transport(forward, reverse).permeability.interval
    >>> low < 100_000 < high < 1.5 * low
    True
    """
    forward, windows = converted(forward), None if windows is None else converted(windows)
    is_alone = reverse is None and windows is None
    if is_alone and isinstance(forward, WindowSamples) and forward._pulls is not None:
        windows = forward
        forward, reverse = forward._pulls
    _check_data(forward, reverse, windows)
    main, back = (forward, reverse) if windows is None else (windows, None)  # for the PMF
    charge = _charge(main, charge)
    plane = None if mirrored is None else to_float(mirrored, "nm", "mirrored")
    low, high, narrowed = _span(main, span, plane)

    local, draw = _friction(forward, reverse), generator(rng)
    barrier = Barrier(pmf_over(main, back, low, high, draw), low, high, plane, draw)
    friction = log_friction(local, barrier.x, draw)
    resistance = _log_resistance(barrier.energy, friction)
    of_both = [*barrier.pmf.findings, *local.findings, *barrier.gaps()]
    of_range = barrier.not_in_water() + _remarks(main, resistance.value, barrier.in_water)

    pmf, diffusion = barrier.pmf, friction.map(np.negative)
    curves = [
        pmf,
        _profile("diffusion coefficient", local.estimator, pmf, diffusion, local.findings),
        _profile("resistance", pmf.estimator, pmf, resistance, of_both),
    ]
    if plane is not None:
        curves = [curve.mirrored(plane) for curve in curves]
    permeability = _permeability(resistance, barrier, of_both + of_range + narrowed)
    conductance = _conductance(resistance, barrier, charge, of_both)
    return Transport(curves[0], curves[1], curves[2], permeability, conductance)


def _check_data(
    forward: PullsOrWindows, reverse: PathEnsemble | None, windows: PullsOrWindows | None
) -> None:
    _check_cv(forward)
    if windows is not None:
        _check_cv(windows)
        if not isinstance(windows, WindowSamples):
            raise InputError("windows takes umbrella windows, and these are pulls.")
        check_one_system([forward, windows])
    if reverse is not None and isinstance(forward, WindowSamples):
        raise InputError("Umbrella windows have no reverse direction.")
    if forward.time is None:
        raise InputError("The diffusion coefficient needs the time of each frame.")


def _check_cv(pulls: PullsOrWindows) -> None:
    if np.ndim(pulls.center) != 1 or pulls.coordinates[0].unit == "rad" or not np.ptp(pulls.center):
        raise InputError("Transport needs one CV that is a length, and a trap that moves along it.")


def _charge(pulls: PullsOrWindows, given: float | None) -> float:
    if given is None:
        return pulls.provenance.records.charge
    if not isinstance(given, Real) or not np.isfinite(given):
        raise InputError(f"The charge must be a number of elementary charges, not {given!r}.")
    if given and pulls.temperature is None:
        raise InputError("A charge gives a conductance only for data with a temperature.")
    return float(given)


def _span(
    pulls: PullsOrWindows, span: tuple[QuantityLike, QuantityLike] | None, plane: float | None
) -> tuple[float, float, list[Finding]]:
    """The ends of the integral, with a remark if they are not those that were asked for."""
    low, high = pulls.center.min(), pulls.center.max()
    asked = [low, high] if span is None else sorted(to_float(end, "nm", "span") for end in span)
    ends = np.clip(asked, low, high)
    if plane is not None:
        slack = 0.05 * (high - low)
        if not low - slack <= plane <= high + slack:
            raise InputError(f"The mirror plane at {plane:g} nm is outside the range of the trap.")
        ends = np.sort([plane, ends[np.abs(ends - plane).argmax()]])
    if len(asked) != 2 or not np.ptp(ends):
        raise InputError(f"The range needs two different ends from {low:g} to {high:g} nm.")
    if span is None or np.allclose(asked, ends):
        return ends[0], ends[1], []
    reason = (
        f"The resistance is integrated from {ends[0]:.4g} to {ends[1]:.4g} nm, and not over the "
        "range that was asked for, since the trap or the mirror plane sets an end."
    )
    return ends[0], ends[1], [Finding(RELIABLE, "range-changed", reason)]


def _friction(forward: PullsOrWindows, reverse: PathEnsemble | None) -> LocalFriction:
    if isinstance(forward, WindowSamples):
        local, faults = of_windows(forward), check_windows(forward)
    elif len(forward) < 2:
        raise InputError("The diffusion coefficient needs two pulls or more.")
    elif forward.kind == "multistep":
        works = as_works(forward) if reverse is None else as_pair(forward, reverse)[0]
        local, faults = from_pulls.of_steps(forward, reverse, works.inefficiency), works.findings()
    elif reverse is None and forward.symmetry == "none":
        raise InputError("The diffusion coefficient needs pulls in both directions, or steps.")
    else:
        weighted = symmetric(forward) if reverse is None else bidirectional(forward, reverse)
        paths = weighted._reweighting
        local, faults = from_pulls.of_continuous(paths), paths.weights.faults()
    return replace(local, findings=local.findings + faults + _too_noisy(local))


def _log_resistance(energy: Bootstrap, friction: Bootstrap) -> Bootstrap:
    """A bin's PMF is that of its mean probability, and this needs the mean of its inverse."""
    half_rise = np.maximum(np.abs(np.nan_to_num(np.gradient(energy.value))) / 2, 1e-6)
    within_bin = 2 * np.log(np.sinh(half_rise) / half_rise)
    return energy.map(lambda pmf, log_gamma: pmf + log_gamma + within_bin, friction)


def _permeability(resistance: Bootstrap, barrier: Barrier, findings: list[Finding]) -> Estimate:
    """1/P = L·⟨exp(Φ)/D⟩."""
    log = resistance.map(lambda logs: np.log(CM_PER_S / barrier.length) - _log_mean(logs))
    kelvin = barrier.pmf.temperature
    return from_logarithm("permeability", *_centered(log), findings, kelvin, "cm/s")


def _conductance(
    resistance: Bootstrap, barrier: Barrier, charge: float, findings: list[Finding]
) -> Estimate | None:
    """g = q²/(kT·L²·⟨exp(Φ)/D⟩·⟨exp(−Φ)⟩)."""
    kelvin, length, energy = barrier.pmf.temperature, barrier.length, barrier.energy
    if not charge or kelvin is None:
        return None
    factor = np.log(_PS_K_PS * charge**2 / (kelvin * length**2))
    log = resistance.map(lambda logs, pmf: factor - _log_mean(logs) - _log_mean(-pmf), energy)
    reason = f"It is for one ion at a time, in a pore of {length:.3g} nm."
    findings = [*findings, Finding(RELIABLE, "pore-length", reason)]
    return from_logarithm("conductance", *_centered(log), findings, kelvin, "pS")


def _log_mean(logs: Array) -> Array:
    return np.asarray(logsumexp(logs, axis=-1) - np.log(logs.shape[-1]))


def _centered(log: Bootstrap) -> tuple[float, float]:
    """Noise in a curve raises the sum of its exponentials, and that of its resamples again."""
    error = float(log.error)
    if not np.isfinite(error):
        return float(log.value), np.inf
    bias = np.clip(log.samples.mean() - log.value, -error, error) / 2
    return float(log.value - bias), error


def _profile(
    name: str, estimator: str, pmf: Profile, log: Bootstrap, findings: list[Finding]
) -> Profile:
    """From its logarithm at the points of the PMF."""
    axis, kelvin = Axis(pmf.x, pmf.x_name, "nm"), pmf.temperature
    value, factor = np.exp(log.value.clip(max=600)), np.exp(log.margin.clip(max=50))
    error, margins = value * log.error, (value - value / factor, value * factor - value)
    trusted = np.full(len(value), worst(findings) == RELIABLE)
    return make_profile(
        estimator, axis, value, error, margins, trusted, findings, kelvin, name, _UNITS[name]
    )


def _too_noisy(local: LocalFriction) -> list[Finding]:
    mean, error = local.mean
    reason = (
        "Even over the whole range, the friction is lost in its noise. Run more pulls, or faster "
        "ones, which dissipate more."
    )
    return finding(grade(mean / error, 4, 2), "little-dissipation", reason)


def _remarks(pulls: PullsOrWindows, log_resistance: Array, in_water: Mask) -> list[Finding]:
    found, shares = [], np.exp(log_resistance - np.max(log_resistance))
    of_water = shares[in_water].mean() / shares.mean()
    if of_water > 0.2:
        reason = (
            f"Plain water would have {min(of_water, 1):.0%} of this resistance or more, so the "
            "permeability depends on the range."
        )
        found.append(Finding(RELIABLE, "low-resistance", reason))
    if any(each.kind in ("sideways", "funnel") for each in pulls.provenance.restraints):
        reason = "The solute was kept near an axis, so this is per area of that cylinder."
        found.append(Finding(RELIABLE, "confined-solute", reason))
    return found
