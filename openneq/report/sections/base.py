"""`Section`: all that the text, the page, the JSON and the CSV table say of one result."""

from collections.abc import Iterable
from typing import Any, ClassVar

from openneq.analysis import Summary
from openneq.data.windows import WindowSamples
from openneq.report.blocks import Block, Headline
from openneq.report.pull_plots import sides_of
from openneq.report.references import Cite
from openneq.report.rows import Row


class Section:
    """A subclass overrides what its result has. Where the result is None, nothing is called."""

    attribute: ClassVar[str] = "estimate"  # of the summary, which holds the result
    title: ClassVar[str] = ""  # on the page. Sections with the same title share it.
    keys: ClassVar[tuple[str, ...]] = ()  # of the JSON object, which are null without the result
    is_evidence: ClassVar[bool] = False  # the page puts these sections after the results

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.result: Any = getattr(summary, self.attribute)
        self.sides: dict[str, Any] = sides_of(summary)
        self.pulls: Any = summary.forward or summary.reverse  # they say how all were made
        self.is_windows = isinstance(self.pulls, WindowSamples)

    def lead(self) -> Headline | None:
        """For a result that the report should open with."""
        return None

    def blocks(self) -> Iterable[Block]:
        """For the text and the page."""
        return ()

    def fields(self) -> dict[str, Any]:
        """For the JSON object. Arrays, NumPy's numbers and NaN may stay as they are."""
        return {}

    def rows(self) -> Iterable[Row]:
        """For the CSV table."""
        return ()

    def methods(self, cite: Cite) -> Iterable[str]:
        """Sentences for the methods paragraph."""
        return ()
