"""Numbers that follow from a PMF."""
