"""The one pool of threads that trials and passes over a network's rows share."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache


@cache
def thread_pool() -> ThreadPoolExecutor:
    """Return the process's thread pool.

    Each caller limits how many tasks it submits at once. The pool itself starts a thread whenever none is idle, so
    a task can wait for tasks of its own without deadlock.

    Returns
    -------
    ThreadPoolExecutor
        Shared by all callers. Do not shut it down.
    """
    return ThreadPoolExecutor(max_workers=2**16, thread_name_prefix="polya")


# A forked child has none of its parent's threads.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=thread_pool.cache_clear)
