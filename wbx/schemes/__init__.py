"""Censoring schemes, for `simulate`, `Study`, the bootstrap and test planning.

A `fraction` is always the share of units that are censored.
"""

from wbx.schemes._allocation import Allocation
from wbx.schemes._complete import Complete
from wbx.schemes._hybrid import Hybrid
from wbx.schemes._inspection import Inspection
from wbx.schemes._progressive import Progressive
from wbx.schemes._random import RandomCensoring
from wbx.schemes._truncated import LeftTruncated
from wbx.schemes._type1 import TypeI
from wbx.schemes._type2 import TypeII

__all__ = [
    "Allocation",
    "Complete",
    "Hybrid",
    "Inspection",
    "LeftTruncated",
    "Progressive",
    "RandomCensoring",
    "TypeI",
    "TypeII",
]
