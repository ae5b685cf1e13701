"""How large to make a padded sample, and a block of samples."""

import collections
from collections.abc import Callable, Mapping
from typing import NamedTuple

from wbx._batching.hardware import on_cpu

_WORTH_A_COMPILATION = 2**21  # elements
_WORTH_OPTIMIZING = 2 * 10**7  # element passes, which take some milliseconds
_COMPILATION = 2 * 10**9  # the element passes that take about as long as compiling a study


class Work(NamedTuple):
    """A kernel's cost for one sample: the elements it holds at once, and its passes over them."""

    width: int
    passes: int = 1

    @property
    def cost(self) -> int:
        return self.width * self.passes

    @property
    def light(self) -> bool:
        """Whether the kernel is so quick that the cost of calling it matters."""
        return self.passes <= 20

    @property
    def hasty(self) -> bool:
        """Whether optimizing it, for one sample, would take far longer than running it."""
        return not self.light and self.cost < _WORTH_OPTIMIZING

    def times(self, repeats: int) -> "Work":
        return self._replace(passes=self.passes * repeats)

    def lanes(self) -> int:
        """The samples in a block: what a core's cache holds, or enough to fill an accelerator."""
        elements, most = (2**15, 2**11) if on_cpu() else (2**23, 2**17)
        return 1 << (min(max(elements // self.width, 1), most).bit_length() - 1)


def padded_rows(rows: int, samples: int = 1) -> int:
    """The size to pad a sample to. A large batch is worth a program of its own."""
    if samples >= 256 and rows * samples >= _WORTH_A_COMPILATION:
        return rows
    power = max(1 << (rows - 1).bit_length(), 16)
    step = power if power <= 2**17 else power // 8
    return -(-rows // step) * step


def shared_rows(samples: Mapping[int, int], cost: Callable[[int], int]) -> dict[int, int]:
    """The size to pad each n to, given its number of `samples` and one sample's `cost` by size.

    Sizes share a program where that beats compiling two. Where it costs little they also rise to
    32, 128 or 512, which another study may have compiled already.
    """

    def cheap(size: int, larger: int, members: list[int], budget: int) -> bool:
        return (cost(larger) - cost(size)) * sum(samples[n] for n in members) < budget

    own: dict[int, list[int]] = collections.defaultdict(list)
    common: dict[int, list[int]] = collections.defaultdict(list)
    for n, count in samples.items():
        # A study's program is dearer than a fit's, so it takes more to earn its own size.
        own[padded_rows(n, count // 16)].append(n)
    for size, members in own.items():
        usual = {16: 32, 64: 128, 256: 512}.get(size, size)
        common[usual if cheap(size, usual, members, _COMPILATION // 2) else size] += members
    rows: dict[int, int] = {}
    larger = 0
    for size, members in sorted(common.items(), reverse=True):
        if not (larger and cheap(size, larger, members, _COMPILATION)):
            larger = size
        rows |= dict.fromkeys(members, larger)
    return rows
