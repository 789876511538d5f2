"""Where a PMF has its bound state and its plateau, and whether it has both in full."""

import numpy as np
from scipy.special import logsumexp

from openneq.analysis.core.results import Mask, Profile, bootstrap_of
from openneq.analysis.core.uncertainty import rise_weights
from openneq.analysis.core.verdicts import finding, grade
from openneq.data.ensemble import Array
from openneq.data.records.binding import BindingRecord, Wall
from openneq.errors import InputError
from openneq.findings import UNRELIABLE, Finding

_PLATEAU = 0.25  # of the way from the site to the far end
_BOUND = 1.0  # kT below the plateau
_FEWEST_BINS = 3
_TILTED, _STEEP = 0.2, 1.0  # kT over the plateau
_CUT, _HALVED = 0.05, 0.3  # of the bound state
_NEARER, _FARTHER = 0.75, 2  # times the way from the site, to which its end is moved
_SENSITIVE, _ARBITRARY = 0.25, 1.0  # kT


class BoundState:
    """In kT and nm, for the bins that have samples."""

    def __init__(self, pmf: Profile, record: BindingRecord, ends: Array, kt: float) -> None:
        """`ends` are those of the trap's path, and `kt` is in the unit of the record."""
        pmf, self.is_distance = pmf.to("kT"), record.is_distance
        known = np.isfinite(pmf.value) & ((pmf.x > 0) | (not self.is_distance))
        if known.sum() < 4 * _FEWEST_BINS:
            raise InputError("the PMF has too few bins with samples")
        self.x, self.width = pmf.x[known], float(np.diff(pmf.x).mean())
        self.pmf, self.energy = pmf.value[known], bootstrap_of(pmf)[known]
        self.log_area = np.log(open_area(self.x, record.wall, kt))  # that is open to a free ligand

        # A distance's PMF falls with the radial term, and a funnel's mouth is not open to the bulk.
        depth = self.pmf + self.log_area if self.is_distance else self.pmf
        sure = pmf.error[known] < 2
        lowest = np.argmin(np.where(sure | ~sure.any(), depth, np.inf))
        self.site = float(self.x[lowest])
        far = ends.max() if self.is_distance else ends[np.argmax(np.abs(ends - self.site))]
        self.outward = 1.0 if self.is_distance else float(np.sign(far - self.site) or 1)
        self.way = way = self.outward * (self.x - self.site)  # out from the site, to each bin

        self.plateau = _plateau(way, self.outward * (far - self.site))
        self.deep = (depth < depth[self.plateau].mean() - _BOUND) & (way < way[self.plateau].min())
        self.deep[lowest] = True
        if record.bound:
            self.inside = _as_chosen(way, self.outward * (np.array(record.bound) - self.site))
        else:
            self.inside = way <= way[self.deep].max()
            self.inside &= self.is_distance | (way >= way[self.deep].min())

    def log_length(self, pmf: Array, bins: Mask) -> Array:
        """ln ∫exp(−Φ)dz over these bins, with Φ zero on the plateau. For each row of `pmf`."""
        level = pmf[..., self.plateau].mean(axis=-1)
        return np.asarray(logsumexp(-pmf[..., bins], axis=-1) + np.log(self.width) + level)

    def findings(self, log_volume: float) -> list[Finding]:
        """`log_volume` is that of the binding constant in nm³, once the restraints are off."""
        return self._tilt() + self._cut_off() + self._edge(log_volume)

    def span(self, bins: Mask) -> tuple[float, float]:
        x = self.x[bins]
        return float(x.min() - self.width / 2), float(x.max() + self.width / 2)

    def _tilt(self) -> list[Finding]:
        if self.plateau.sum() < 2:
            reason = "The PMF has no well, and no plateau beside one."
            return [Finding(UNRELIABLE, "no-plateau", reason)]
        weights = rise_weights(self.way[self.plateau], self.width)
        rise = self.energy.map(lambda pmf: pmf + self.log_area)[self.plateau].weighted_sum(weights)
        low, high = self.span(self.plateau)
        reason = (
            f"The PMF has no plateau: it changes by {rise.value:.2g} kT between {low:.3g} and "
            f"{high:.3g} nm, so the ligand is not yet free there. Pull further."
        )
        excess = abs(rise.value) - 3 * np.nan_to_num(rise.error)
        return finding(grade(-excess, -_TILTED, -_STEEP), "no-plateau", reason)

    def _cut_off(self) -> list[Finding]:
        """What lies beyond the inner end is guessed from how steeply the PMF rises towards it."""
        order, before_site = np.argsort(self.way), int(np.sum(self.way < 0))
        end, inner = order[0], order[max(before_site // 2, 2)]
        slope = (self.pmf[end] - self.pmf[inner]) / abs(self.x[end] - self.x[inner])
        tail = 1 / max(slope, 1 / np.ptp(self.span(self.inside)))
        if self.is_distance:  # whose density falls to nothing at 0
            tail = min(tail, self.x[end] / 3)
        mass = logsumexp(-self.pmf[self.inside]) + np.log(self.width)
        # The outermost bins hold few samples, so the next ones must be high as well.
        share = tail * np.exp(-self.pmf[order[:2]].mean() - slope.clip(min=0) * self.width - mass)
        reason = (
            f"The range cuts the bound state off: at {self.x[end]:.3g} nm, the PMF is only "
            f"{self.pmf[end] - self.pmf[self.inside].min():.2g} kT above its minimum. Extend the "
            "range to where the PMF has risen on that side too."
        )
        return finding(grade(-share, -_CUT, -_HALVED), "bound-state-cut-off", reason)

    def _edge(self, log_volume: float) -> list[Finding]:
        way = self.way
        edge = max(way[self.inside].max(), 0) + self.width / 2
        farther = max(_FARTHER * edge, way[self.deep].max() + self.width / 2)
        behind, here = self.inside & (way <= 0), self.log_length(self.pmf, self.inside)
        others = (behind | ((way > 0) & (way <= end)) for end in (_NEARER * edge, farther))
        changes = [abs(self.log_length(self.pmf, bins) - here) for bins in others if bins.any()]
        # A narrow cylinder hides most of the bulk that a wider bound state would take in.
        shell = 4 / 3 * np.pi * (farther**3 - edge**3)
        change = float(max(*changes, np.logaddexp(0, np.log(shell) - log_volume)))
        now, near, far = self.site + self.outward * np.array([edge, _NEARER * edge, farther])
        reason = (
            f"ΔG° depends on where the bound state ends: moving that from {now:.3g} nm to "
            f"{near:.3g} or {far:.3g} nm changes it by {change:.2g} kT. The binding is weak or has "
            "no clear edge, so state the edge with the result."
        )
        return finding(grade(-change, -_SENSITIVE, -_ARBITRARY), "bound-state-edge", reason)


def open_area(x: Array, wall: Wall | None, kt: float) -> Array:
    """∫exp(−u) over the plane or the sphere on which the CV has each value, in nm²."""
    if wall is None:
        return 4 * np.pi * x**2
    variance = kt / wall.spring_constant
    radius = wall.radius + wall.slope * (wall.length - x).clip(0)
    return np.asarray(np.pi * (radius**2 + radius * np.sqrt(2 * np.pi * variance) + 2 * variance))


def _plateau(way: Array, to_far_end: float) -> Mask:
    """The last part of the way out from the site, and at least a few bins."""
    reach = min(to_far_end, way.max())
    plateau = (way <= reach) & (way >= (1 - _PLATEAU) * reach)
    outermost = np.argsort(way)[: np.count_nonzero(way <= reach)][-_FEWEST_BINS:]
    plateau[outermost] = True
    return plateau


def _as_chosen(way: Array, limits: Array) -> Mask:
    """The bins up to one limit, or between two."""
    inside = way <= limits.max()
    if len(limits) == 2:
        inside &= way >= limits.min()
    if not inside.any():
        raise InputError("the PMF has no samples within binding.bound")
    return inside
