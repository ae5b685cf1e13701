"""Kinds of note. A note is a plain sentence; its kind lets a report give it a place of its own."""


class Columns(str):
    """Which column of a table was given each role."""


class TimingOfReturns(str):
    """When the returns of a warranty table were taken to have failed."""


class Conditions(str):
    """The conditions at which a regression is read."""


class Extrapolation(str):
    """That an answer lies beyond the times or the conditions in the data."""


class Counted(str):
    """Which failures a forecast counts. `units` says among which, for a report's own sentence."""

    units: str
