"""Runs that are made of smaller runs, each planned from the results of those before it."""
