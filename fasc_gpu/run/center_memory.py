"""What the centres need of memory. Rows can be streamed from disk, but centres cannot."""

from __future__ import annotations

import logging

from fasc_gpu.backends.common.host import TILE_BYTES_A_COLUMN
from fasc_gpu.runtime import machine
from fasc_gpu.similarity.layout import Layout

logger = logging.getLogger("fasc_gpu")

# Bytes for one column of one centre.
_LEAST = 16  # the centre, its copy while the centres are sorted, and its sums
_USUAL = 32  # at the peak, with remembered states, the sums of the last pass and the kernels' tiles
_IN_RESULT = 8  # which has two dense copies in the full columns
_IN_CHECKPOINT = 12  # which has up to three

_ADVICE = "Use a larger bin_width, for fewer columns, or a smaller max_clusters."


class CenterMemory:
    """A budget may never fill, so it can only earn a warning. Centres that exist can be refused."""

    def __init__(
        self, layout: Layout, limit: int | None, most_values: int | None = None, saved: bool = False
    ) -> None:
        """Centres and sums that can be sparse have at most `most_values`. `saved` is for a checkpoint."""
        self.layout, self.limit, self.total, self.warned = layout, limit, machine.total_memory(), False
        self.most_values, self.saved, self.full_width = most_values, saved, (layout.full or layout).width

    def expect(self, n_centers: int) -> None:
        """Warn once if so many centres would not fit."""
        layout, in_full = self.layout, n_centers * self.full_width
        running = _USUAL * self._values(n_centers) + _IN_CHECKPOINT * in_full * self.saved
        if self.most_values is not None:
            running += TILE_BYTES_A_COLUMN * layout.width
        needed = max(running, _IN_RESULT * in_full)
        limit = min(self.limit or self.total, self.total)
        if needed > limit and not self.warned:
            self.warned = True
            bound = "memory_limit is" if limit < self.total else "this machine has"
            logger.warning(
                f"{n_centers:,} centres of {layout.n_columns:,} columns would need about {_size(needed)}, "
                f"but {bound} {_size(limit)}. {_ADVICE}"
            )

    def require(self, n_centers: int) -> None:
        """Before so many centres are made."""
        needed = max(_LEAST * self._values(n_centers), _IN_RESULT * n_centers * self.full_width)
        if needed > self.total:
            raise MemoryError(
                f"{n_centers:,} centres of {self.layout.n_columns:,} columns need at least {_size(needed)}, "
                f"but this machine has {_size(self.total)}. {_ADVICE}"
            )
        self.expect(n_centers)

    def _values(self, n_centers: int) -> int:
        dense = n_centers * self.layout.width
        return dense if self.most_values is None else min(dense, self.most_values)


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.3g} MB"
