"""Driving pulls: one at a time with `WorkReporter`, or a whole ensemble with `run_ensemble`."""
