"""The study file: its tables, the kinds of protocol that it can name, and its selections."""
