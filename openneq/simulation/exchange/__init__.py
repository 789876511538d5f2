"""Umbrella windows that run at once, with swaps between neighbours."""
