"""Real data that ship with wbx. `wbx fit kevlar` finds them by name too."""

from pathlib import Path

from wbx._data.lifetimes import Lifetimes
from wbx._errors import one_of
from wbx._reading.read import read

__all__ = ["bearing_cage", "fifteen", "kevlar", "motors", "nsclc"]


def _path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.csv")


def kevlar() -> Lifetimes:
    """Hours to rupture of 101 Kevlar 49/epoxy strands at 90% stress (Andrews & Herzberg, 1985)."""
    return read(_path("kevlar"))


def bearing_cage() -> Lifetimes:
    """Hours in service of 1,703 bearing cages, of which 6 failed (Abernethy et al., 1983)."""
    return read(_path("bearing_cage"))


def fifteen() -> Lifetimes:
    """The fifteen failure times of Ahmad's (2013) worked example."""
    return read(_path("fifteen"))


def motors() -> Lifetimes:
    """Hours to failure of the insulation of 40 motors, with the covariate `celsius`.

    They are `imotor` in R's survival package.
    """
    return read(_path("motors"), covariates="celsius")


def nsclc(therapy: str | None = None) -> Lifetimes:
    """Months of survival in the CALGB trial in stage III non-small cell lung cancer.

    A batch of the two therapies, "RT" and "CT+RT", or the one that is named.
    """
    one_of("therapy", therapy, [None, "RT", "CT+RT"])
    both = read(_path("nsclc"), by="therapy")
    return both if therapy is None else both[therapy]
