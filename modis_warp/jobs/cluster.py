"""Choose where a job's Dask work runs: in threads here, or on a dask.distributed cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

import dask

from modis_warp.core.cluster import THREADS
from modis_warp.core.wording import Message
from modis_warp.engine.devices import select_backend
from modis_warp.engine.threads import available_cores
from modis_warp.errors import InputError, ModisWarpError

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


@contextmanager
def computing(scheduler: str | None, workers: int | None, device: str) -> Iterator[None]:
    """Within the block, Dask uses the cluster at `scheduler`, or else `workers` threads here."""
    if scheduler is not None:
        with _connected(scheduler):
            yield
        return
    # A GPU runs one fit at a time. A second worker can read and write meanwhile, but a third would only wait.
    workers = workers or min(available_cores(), select_backend(device).most_threads)
    # Left to choose how to rechunk, Dask imports dask.distributed to look for a cluster.
    with dask.config.set({"array.rechunk.method": "tasks"}, scheduler=THREADS, num_workers=workers):
        yield


@contextmanager
def _connected(address: str) -> Iterator[None]:
    from distributed import Client, KilledWorker
    from distributed.comm import CommClosedError

    try:
        # A default client that fails to connect stays the default, and later work would wait on it for ever.
        Client(address, timeout=_CONNECT_SECONDS, set_as_default=False).close()
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give the address "
            "that it prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        if not client.nthreads():
            logger.warning(
                f"The scheduler at {address} has no workers yet. Waiting for `dask worker {address}`."
            )
        try:
            yield
        except KilledWorker as error:
            raise ModisWarpError(
                f"Workers of {address} died on the same tile, most likely for lack of memory. "
                + Message("Give them more, or use a smaller {--tile-size}.")
            ) from error
        except (CommClosedError, CancelledError) as error:
            raise ModisWarpError(
                f"The scheduler at {address} was lost. Start it and run this again."
            ) from error
