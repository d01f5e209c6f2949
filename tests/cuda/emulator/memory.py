"""Poisoned allocations between guard pages."""

import bisect
import ctypes
import mmap
from typing import NamedTuple

POISON = 0x7B
GUARD = 1 << 20  # wide enough that a stride of a row or a tile lands in it too
NO_ACCESS = 0

libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_ssize_t
libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
libc.mprotect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]


class Allocation(NamedTuple):
    start: int
    size: int
    device: int | None  # None for pinned host memory
    mapping: tuple[int, int]


class Memory:
    def __init__(self):
        self.allocations = []  # by rising address

    def allocate(self, size, device, guard_start, poison=True):
        """Only one end can touch its guard page, so the caller says which."""
        pages = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        base = libc.mmap(None, pages + 2 * GUARD, NO_ACCESS, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, -1, 0)
        if base == -1 or libc.mprotect(base + GUARD, pages, mmap.PROT_READ | mmap.PROT_WRITE):
            raise OSError(f"the host cannot map {size} bytes")
        ctypes.memset(base + GUARD, POISON, pages * poison)
        start = base + GUARD + (0 if guard_start else pages - size)
        bisect.insort(self.allocations, Allocation(start, size, device, (base, pages + 2 * GUARD)))
        return start

    def free(self, start):
        allocation = self.find(start)
        self.allocations.remove(allocation)
        libc.munmap(*allocation.mapping)

    def find(self, address):
        """The allocation that holds or ends at this address. None means pageable host memory."""
        index = bisect.bisect(self.allocations, (address + 1,)) - 1
        found = self.allocations[index] if index >= 0 else None
        return found if found and address <= found.start + found.size else None

    def device_of(self, address):
        found = self.find(address)
        return found.device if found else None

    def check_range(self, address, size):
        found = self.find(address)
        if found and address + size > found.start + found.size:
            raise RuntimeError(f"a copy or fill of {size} bytes overruns an allocation of {found.size}")

    def used(self, device):
        return sum(each.size for each in self.allocations if each.device == device)
