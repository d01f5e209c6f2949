"""The connection to a Dask cluster."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from fasc_gpu.cli import console


@contextmanager
def connected(args: argparse.Namespace) -> Iterator[None]:
    """Make --scheduler's cluster the current one. It comes before the reading, which can take long."""
    address, backend = getattr(args, "scheduler", None), getattr(args, "backend", "auto").lower()
    if address is not None and backend not in ("auto", "dask"):
        raise ValueError(f"--scheduler implies --backend dask, not {backend}; workers choose their own")
    if address is not None and not address.strip():  # Probably an unset shell variable.
        raise ValueError("--scheduler needs an address, such as tcp://node:8786")
    if address is not None or backend == "dask":
        from fasc_gpu.backends.dask import import_distributed

        try:
            distributed = import_distributed()
        except ImportError as error:
            raise console.Failure(str(error)) from error
    if address is None:
        yield
        return
    try:
        client = distributed.Client(address)
    except OSError as error:
        raise console.Failure(
            f"no Dask scheduler answers at {address}. Check the address that `dask scheduler` printed."
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"--scheduler {address} is not an address like tcp://node:8786 ({error})") from error
    with client:
        yield
