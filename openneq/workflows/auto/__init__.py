"""A run that steers itself: from a range and a target error to a PMF."""
