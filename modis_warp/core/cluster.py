"""Tell work on a dask.distributed cluster from work here, without importing that slow package."""

import sys
from typing import Any

import dask
import dask.threaded

# The scheduler of this process's threads. Given a scheduler's name, Dask imports all of dask.distributed.
THREADS = dask.threaded.get


def on_worker() -> bool:
    """Say whether this thread is running a task for dask.distributed."""
    # That package cannot be at work unless someone has imported it.
    distributed = sys.modules.get("distributed")
    try:
        return distributed is not None and distributed.get_worker() is not None
    except ValueError:
        return False


def cluster_client() -> Any:
    """Return the dask.distributed client to which new work should go, or None."""
    if dask.config.get("scheduler", None) not in ("dask.distributed", "distributed") or on_worker():
        return None
    from distributed import default_client

    return default_client()
