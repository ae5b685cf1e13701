"""Fitting a large array where it lies, since copying it can cost as much as the fit."""

from typing import Any

import numpy as np

from wbx._batching.memory import by_pieces
from wbx._core.sample import Sample
from wbx._data.checks import TINY
from wbx._errors import DataError

_LARGE = 2**21


def _survey(columns: Sample) -> np.ndarray:
    """Return each piece's least and greatest time, and checksums of its times and its flags."""
    # As integers, positive floats keep their order, and lie below NaN and negatives.
    bits = columns.time.reshape(-1).view(np.uint64)
    event = None if columns.event is None else columns.event.reshape(-1)

    def survey(piece: slice) -> np.ndarray:
        part, flags = bits[piece], 0 if event is None else np.count_nonzero(event[piece])
        return np.array([part.min(), part.max(), part.sum(), flags], np.uint64)

    return by_pieces(survey, bits.size)


class BorrowedArrays:
    """A caller's own valid arrays, and a record of their content."""

    def __init__(self, columns: Sample, record: np.ndarray) -> None:
        self.columns, self.record = columns, record

    @classmethod
    def of(cls, time: Any, event: Any) -> "BorrowedArrays | None":
        """Return the arrays if they are large, need no conversion, and hold only positive times."""

        def usable(array: Any, dtype: Any) -> bool:
            plain = type(array) is np.ndarray and array.dtype == dtype and array.flags.c_contiguous
            return plain and array.shape == time.shape and array.size >= _LARGE

        if not usable(time, float) or not (event is None or usable(event, bool)):
            return None
        record = _survey(Sample(time, event))
        least, greatest = np.array([record[:, 0].min(), record[:, 1].max()]).view(float)
        return cls(Sample(time, event), record) if least >= TINY and 0 < greatest < np.inf else None

    def private_copy(self) -> Sample:
        """A private copy, for work that comes after the fit."""
        copy = Sample(*(None if column is None else column.copy() for column in self.columns))
        if not np.array_equal(_survey(copy), self.record):
            raise DataError(
                "The array was changed after it was fitted, and this result needs it. Fit "
                "wbx.Lifetimes(time, event), which keeps a copy."
            )
        return copy
