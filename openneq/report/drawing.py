"""What all plots share: axes and labels. Importing this does not load matplotlib."""

from importlib import import_module
from typing import TYPE_CHECKING

from openneq.errors import InputError
from openneq.report.wording import printable

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.typing
else:

    class _Matplotlib:
        """Stands for matplotlib in annotations, and loads it only if they are resolved."""

        def __getattr__(self, name: str) -> object:
            if name not in ("axes", "typing"):
                raise AttributeError(name)
            return import_module(f"matplotlib.{name}")

    matplotlib = _Matplotlib()


def require(given: object, kind: type | tuple[type, ...], caller: str) -> None:
    """Refuses an argument of another kind, such as pulls in place of their summary."""
    if isinstance(given, kind):
        return
    names = [each.__name__ for each in (kind if isinstance(kind, tuple) else [kind])]
    advice = " Pass the result of analysis.summarize." if names == ["Summary"] else ""
    raise InputError(f"{caller} needs a {' or '.join(names)}, not {type(given).__name__}.{advice}")


def axes(ax: "matplotlib.axes.Axes | None") -> "matplotlib.axes.Axes":
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def labelled(ax: "matplotlib.axes.Axes", x: str, y: str) -> "matplotlib.axes.Axes":
    """With axis labels, and a legend if anything has a name."""
    # Names come from files, and a $ in one is no formula.
    ax.set_xlabel(printable(x), parse_math=False)
    ax.set_ylabel(printable(y), parse_math=False)
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def log_x(ax: "matplotlib.axes.Axes") -> None:
    """A logarithmic x axis for what is drawn, whose labels do not run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
