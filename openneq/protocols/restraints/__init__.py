"""The restraints that `openneq.restraints` offers."""
