"""What a study file says of its report: the title, the tables and the figures."""

import dataclasses
from typing import Any

from wbx._errors import one_of
from wbx._studies.tables.layout import Layout


@dataclasses.dataclass(frozen=True)
class Figures:
    """`against` is the factor on the x axis. PNG files are written whatever the `format`."""

    measures: Any = None
    quantities: Any = None
    estimators: Any = None
    against: str | None = None
    format: str = "png"

    def __post_init__(self) -> None:
        chosen = Layout(self.measures, self.quantities, self.estimators)
        for name in ("measures", "quantities", "estimators"):
            object.__setattr__(self, name, getattr(chosen, name))
        one_of("format", self.format, ["png", "pdf", "svg"])


@dataclasses.dataclass(frozen=True)
class Presentation:
    title: str | None = None
    tables: list[Layout] = dataclasses.field(default_factory=list)
    figures: Figures = Figures()

    def __post_init__(self) -> None:
        if not isinstance(self.title, str | None):
            raise ValueError(f"title must be text, not {self.title!r}.")

    def check(self, design: list[str], **choices: list[str]) -> None:
        """Raise ValueError for a name that the study lacks, so that a slip does not cost a run."""
        figures = Layout(self.figures.measures, self.figures.quantities, self.figures.estimators)
        for key, layout in [*(("table", x) for x in self.tables), ("figures", figures)]:
            try:
                layout.check(design, **choices)
            except ValueError as error:
                raise ValueError(f"{key}.{error}") from None
        if self.figures.against is not None:
            one_of("figures.against", self.figures.against, design)
