"""Keeps mkdocstrings from misreading the types in NumPy-style docstrings.

It takes the first of {"a", "b"} for the default, whatever the signature says, and it reads
"kJ/mol" as a division and path-like as a subtraction.
"""

import re

import griffe


class Signatures(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = re.sub(r"^(\w+ : )\{(.+)\}", r"\1one of \2", obj.docstring.value, flags=re.M)
            obj.docstring.value = re.sub(r"^(\w+ : .*)path-like", r"\1PathLike", text, flags=re.M)

    def on_package(self, *, pkg, **_):
        """A dataclass's private field is no parameter for users."""
        griffe.DataclassesExtension().on_package(pkg=pkg)  # it would otherwise come after this
        paths = "ensemble._Fields", "ensemble.PathEnsemble"
        paths += "windows._WindowFields", "windows.WindowSamples"
        for kind in (pkg[f"data.{path}"] for path in paths):
            parameters = kind["__init__"].parameters if "__init__" in kind.members else []
            for name in [each.name for each in parameters if each.name.startswith("_")]:
                del parameters[name]
