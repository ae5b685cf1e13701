"""The types of results that are one value for one sample, and an array for a batch.

Which of the two a fit gives depends on its data, so a type checker cannot tell. To one, each of
these is therefore both: code that is right for either case passes, and a slip is still caught.
"""

from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    _Operand = float | np.number[Any] | NDArray[Any]

    class Numbers(NDArray[np.float64], float):  # type: ignore[misc]
        """A float, or an array of them over the batch. Arithmetic leaves it so."""

        def __add__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __sub__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __mul__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __truediv__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __pow__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __radd__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __rsub__(self, other: _Operand, /) -> Self: ...  # type: ignore[override]
        def __rmul__(self, other: _Operand, /) -> Self: ...  # type: ignore[override,misc]
        def __rtruediv__(self, other: _Operand, /) -> Self: ...  # type: ignore[override,misc]

    class Counts(NDArray[np.int64], int):  # type: ignore[misc]
        """A whole number, or an array of them over the batch."""

    class Flags(NDArray[np.bool_], np.bool_):  # type: ignore[misc]
        """True or false, or an array of them over the batch."""

    class Statuses(NDArray[np.int8], int):  # type: ignore[misc]
        """A `Status`, or an array over the batch of integers that compare equal to them."""

        name: str
        label: str
        message: str

    class Names(NDArray[np.str_], str):  # type: ignore[misc]
        """A name, or an array of them over the batch."""

else:
    Numbers = Counts = Flags = Statuses = Names = Any
