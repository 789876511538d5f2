"""What `rupture` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from openneq.analysis.core.results import Estimate, Mask, Printed
from openneq.analysis.derived.forces import Forces
from openneq.data.ensemble import Array
from openneq.findings import Finding, Verdict


class Peak(NamedTuple):
    """A drop in the force of one pull, as listed in `AtSpeed.peaks`.

    Attributes
    ----------
    force : float
        Just before the drop, in pN.
    loading_rate : float
        The slope of the force before it, in pN/ps.
    time : float
        In ps.
    extension : float
        The CV, or the trap centre where that is not known, in nm.

    Examples
    --------
    >>> from openneq import analysis
    >>> analysis.Peak(force=310.0, loading_rate=2.5, time=124.0, extension=1.62).force
    310.0
    """

    force: float
    loading_rate: float
    time: float
    extension: float


@dataclass(frozen=True, eq=False, repr=False)
class AtSpeed(Printed):
    """The ruptures at one speed. `rupture` has an example.

    Attributes
    ----------
    speed : float
        Of the trap, in nm/ps. It is NaN where the files have no time.
    mean : Estimate
        The mean rupture force, in pN.
    loading_rate : float
        The median slope of the force before rupture, in pN/ps.
    force : ndarray
        For each pull its highest peak, or if it never broke the greatest smoothed force, in pN.
    broke : ndarray of bool
        Whether each pull has a peak.
    peaks : tuple of tuple of Peak
        All the peaks of each pull, in order of time.
    labels : tuple of str
        The name of each pull.
    curves : tuple of Forces
        The force curves, smoothed to at most 400 points.
    delta_f : Estimate or None
        ΔF from the pulls of this speed, if they share one protocol.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> time = np.linspace(0, 100, 401)  # the force rises by 1 kJ/mol/nm in each ps, until 60 ps
    >>> work = 0.01 * np.minimum(time, 60) ** 2 / 2
    >>> pulls = PathEnsemble([work], 0.01 * time, time=time, temperature=300)
    >>> (found,) = analysis.rupture(pulls).speeds
    >>> round(found.mean.value), round(found.loading_rate, 2)
    (100, 1.66)
    """

    speed: float
    mean: Estimate
    loading_rate: float
    force: Array
    broke: Mask
    peaks: tuple[tuple[Peak, ...], ...]
    labels: tuple[str, ...]
    curves: tuple[Forces, ...]
    delta_f: Estimate | None

    def __repr__(self) -> str:
        return (
            f"At {self.speed:.4g} nm/ps, {self.broke.sum()} of {len(self.broke)} broke. {self.mean}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class AtForce(Printed):
    """The lifetimes under one constant force.

    Attributes
    ----------
    force : float
        In pN.
    rate : Estimate
        The number of ruptures over the time that all the bonds lasted, in 1/ps.
    mean_lifetime : Estimate
        Its inverse, in ps.
    lifetime : ndarray
        For each trajectory the time at which it broke, or else its whole length, in ps.
    broke : ndarray of bool
        Whether each trajectory broke.
    labels : tuple of str
        The name of each trajectory.

    Examples
    --------
    >>> import openmm, openneq
    >>> system = openmm.System()
    >>> cv = openneq.cvs.Projection(system.addParticle(40), "z")
    >>> protocol = openneq.Protocol.constant_force(cv, "0 nm", "0.5 nm", "2 ps", force="300 pN")
    >>> run = openneq.run_ensemble(
    ...     system, [[0, 0, 0]], protocol, "held", trajectories=5, temperature=300,
    ...     equilibration="1 ps", spacing="1 ps", seed=1,
    ... )
    >>> (found,) = openneq.analysis.rupture(run.forward).forces
    >>> round(found.force), bool(found.broke.all())
    (300, True)
    """

    force: float
    rate: Estimate
    mean_lifetime: Estimate
    lifetime: Array
    broke: Mask
    labels: tuple[str, ...]

    def __repr__(self) -> str:
        return f"At {self.force:.4g} pN, {self.broke.sum()} of {len(self.broke)} broke. {self.rate}"


@dataclass(frozen=True, eq=False, repr=False)
class Kinetics(Printed):
    """A model of the escape rate under force, fitted to all the pulls. `rupture` has an example.

    The three parameters share the verdict of the fit.

    Attributes
    ----------
    distance : Estimate
        From the well to the barrier, in nm.
    rate : Estimate
        The escape rate without force, in 1/ps. Quote its interval, which is far from symmetric.
    barrier : Estimate or None
        The height of the barrier without force. Bell's model has none.
    force, rate_at_force : ndarray
        The fitted curve over the forces that were seen, in pN and 1/ps.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> time = np.linspace(0, 100, 401)
    >>> ends = np.random.default_rng(0).normal(60, 5, (20, 1))
    >>> pulls = PathEnsemble(np.minimum(time, ends) ** 2 / 200, time / 100, time=time)
    >>> [found.code for found in analysis.rupture(pulls).bell.findings if found.grade][:1]
    ['one-speed']
    """

    distance: Estimate
    rate: Estimate
    barrier: Estimate | None
    force: Array
    rate_at_force: Array

    def __repr__(self) -> str:
        lines = [f"{self.distance.estimator}: {self.verdict}"]
        for name, one in self.parameters.items():
            low, high = one.interval
            lines.append(f"  {name} {one.value:.3g} {one.unit}, from {low:.3g} to {high:.3g}")
        return "\n".join([*lines, *(f"  - {reason}" for reason in self.reasons)])

    @property
    def parameters(self) -> dict[str, Estimate]:
        """Those that the model has, by name."""
        named = {"distance": self.distance, "rate": self.rate, "barrier": self.barrier}
        return {name: one for name, one in named.items() if one is not None}

    @property
    def verdict(self) -> Verdict:
        """Whether the intervals can be believed."""
        return self.distance.verdict

    @property
    def reasons(self) -> tuple[str, ...]:
        """What the checks saw, with the gravest first."""
        return self.distance.reasons

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The same as `reasons`, each with a code and a grade."""
        return self.distance.findings


@dataclass(frozen=True, eq=False, repr=False)
class Rupture(Printed):
    """Rupture forces or lifetimes, and the kinetics that they imply. `rupture` has an example.

    Attributes
    ----------
    speeds : tuple of AtSpeed
        By rising speed.
    forces : tuple of AtForce
        The runs at a constant force, by rising force.
    bell, dhs : Kinetics or None
        The fits of Bell and Evans, and of Dudko, Hummer and Szabo. `notes` says why one is absent.
    delta_f_agrees : bool or None
        Whether the 95 % intervals of ΔF overlap for every two speeds. It is None unless two have
        the same ends and the same spring.
    unit : str
        Of the forces: "pN", or as for `Forces`.
    notes : tuple of str
        Why a result is absent.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> time = np.linspace(0, 100, 401)
    >>> work = 0.01 * np.minimum(time, 60) ** 2 / 2
    >>> found = analysis.rupture(PathEnsemble([work], 0.01 * time, time=time, temperature=300))
    >>> len(found.speeds), found.unit, found.bell
    (1, 'pN', None)
    """

    speeds: tuple[AtSpeed, ...]
    forces: tuple[AtForce, ...]
    bell: Kinetics | None
    dhs: Kinetics | None
    delta_f_agrees: bool | None
    unit: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        parts = *self.speeds, *self.forces, self.bell, self.dhs
        return "\n".join([*(repr(part) for part in parts if part is not None), *self.notes])

    def to(self, unit: str) -> Rupture:
        """The same with the barrier and ΔF in another energy unit. Forces stay in pN.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            Data without a temperature has a value in kT only.

        Returns
        -------
        Rupture
            A new result.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> time = np.linspace(0, 100, 401)
        >>> pulls = PathEnsemble([np.minimum(time, 60) ** 2], time, time=time, temperature=300)
        >>> analysis.rupture(pulls).to("kT").speeds[0].delta_f.unit
        'kT'
        """
        speeds = [replace(s, delta_f=s.delta_f and s.delta_f.to(unit)) for s in self.speeds]
        dhs = self.dhs and replace(self.dhs, barrier=self.dhs.barrier and self.dhs.barrier.to(unit))
        return replace(self, speeds=tuple(speeds), dhs=dhs)
