"""Atoms placed by their internal coordinates, for the systems that are built from a sequence."""

import numpy as np

from openneq.data.ensemble import Array


def place(a: Array, b: Array, c: Array, length: float, angle: float, torsion: float) -> Array:
    """The atom d with this c–d length, b–c–d angle and a–b–c–d torsion, in nm and degrees."""
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    angle, torsion = np.radians([angle, torsion])
    across = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
    return np.asarray(c + length * (np.sin(angle) * across - np.cos(angle) * along))
