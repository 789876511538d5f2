"""Reverse pulls that turn the pull vector round, and so measure the CV with the opposite sign."""

from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import Data

DISPLACEMENT = "displacement"  # the name of a CV whose origin is unknown


def with_vector(pulls: Data, vector: Array) -> Data:
    text = " ".join(f"{x:.6g}" for x in vector / np.linalg.norm(vector) + 0.0)
    return pulls._with_metadata(pull_vector=text)


def on_axis_of(forward: PathEnsemble, reverse: PathEnsemble) -> PathEnsemble:
    """`reverse` along the vector of `forward`, if its own is recorded and is the opposite one."""
    ours, theirs = forward.provenance.records.pull_vector, reverse.provenance.records.pull_vector
    if ours is None or theirs is None:
        return reverse
    if np.ndim(reverse.center) != 1 or not np.allclose(ours, -theirs, atol=1e-3):
        return reverse
    origin = reverse.center.max() if reverse.coordinates[0].name == DISPLACEMENT else 0.0
    cv = None if reverse.cv is None else origin - reverse.cv
    return with_vector(replace(reverse, center=origin - reverse.center, cv=cv), ours)
