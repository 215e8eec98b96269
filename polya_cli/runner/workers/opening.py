"""Chooses where tasks run."""

from polya_cli.basics.errors import InputError
from polya_cli.runner.workers.machine import available_cores
from polya_cli.runner.workers.threads import Threads, Workers


def open_workers(count: int | None, scheduler: str | None) -> Workers:
    """This machine's cores, or `count` of them, or else the cluster at `scheduler`. The caller closes them."""
    if count is not None and count < 1:
        raise InputError(f"There cannot be {count} workers. Ask for 1 or more.")
    if scheduler is None:
        return Threads(count or available_cores())
    try:
        from polya_cli.runner.workers.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed. In polya's checkout, run: pip install '.[cluster]'"
        ) from error
    return Cluster(scheduler)
