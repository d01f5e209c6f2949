"""The store: a folder of sparse rows with their m/z axis and metadata, which opens at once and can grow."""

from fasc_gpu.io.store.source import StoreSource, read
from fasc_gpu.io.store.writing import write_files

__all__ = ["StoreSource", "read", "write_files"]
