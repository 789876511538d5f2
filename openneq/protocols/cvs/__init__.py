"""The collective variables that `openneq.cvs` offers."""
