"""How many bins a PMF gets where the user does not say."""

from collections.abc import Callable, Sequence

import numpy as np

from openneq.analysis.core.results import Profile
from openneq.data.windows import PullsOrWindows, WindowSamples

_FEWEST, _MOST = 5, 50
_WORTH_HALVING = 30


def default_counts(data: PullsOrWindows) -> list[int]:
    """The square root of the number of samples, within limits, and then half of that."""
    if isinstance(data, WindowSamples):
        samples = len(data.cv)
    elif data.segments is None:
        samples = data.work.size
    else:  # the frames between them are not used
        samples = len(data) * (np.diff(data.segments) + 1).sum()
    count = int(np.clip(np.sqrt(samples), _FEWEST, _MOST))
    return [count, count // 2] if count >= _WORTH_HALVING else [count]


def filled_pmf(
    pmf_on: Callable[[int], Profile], counts: Sequence[int], *, to_integrate: bool = False
) -> Profile:
    """The PMF on the first of some falling numbers of bins that its samples fill.

    A PMF that is shown gives up its detail only for a reliable verdict. One that is `to_integrate`
    over its whole range gives it up to close any gap.
    """
    tried = []
    for count in counts:
        pmf = pmf_on(count)
        tried.append(pmf)
        is_thin = any(found.code in ("thin-bins", "empty-bins") for found in pmf.findings)
        if not is_thin and (_is_whole(pmf) or not to_integrate):
            return pmf if to_integrate or pmf.verdict == "reliable" else tried[0]
    return next(filter(_is_whole, tried), tried[-1]) if to_integrate else tried[0]


def _is_whole(pmf: Profile) -> bool:
    return bool(np.isfinite(pmf.value).all())
