"""What all the cases of a run share: the workers, the stored work, the clock, and what the user has been told."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from polya_cli.networks.components import network_notices, reading_line
from polya_cli.networks.network import Network
from polya_cli.policies.situation import Aids
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.setup.plans import Plans
from polya_cli.runner.workers.tasks import Engine
from polya_cli.runner.workers.threads import Workers

log = logging.getLogger(__name__)

# Told what is being done, and what share of the run is finished.
Progress = Callable[[str, float], None]


def planner(checkpoints: Checkpoints, threads: int, report: Callable[[str], None]) -> Plans:
    return Plans(checkpoints, Aids(threads, report, checkpoints))


class Teller:
    def __init__(self) -> None:
        self._told: set[str] = set()

    def announce(self, network: Network) -> list[str]:
        self.tell([reading_line(network)], logging.INFO)
        return self.tell(network_notices(network))

    def tell(self, notices: Iterable[str], level: int = logging.WARNING) -> list[str]:
        """Logs those that are new. Returns each once."""
        notices = list(dict.fromkeys(notices))
        for notice in notices:
            if notice not in self._told:
                log.log(level, notice)
                self._told.add(notice)
        return notices


class Workshop:
    def __init__(
        self, engine: Engine, workers: Workers, threads: int, is_local: bool, checkpoints: Checkpoints
    ) -> None:
        """`threads` plan on this machine, wherever the `workers` simulate."""
        self.engine, self.workers, self.checkpoints = engine, workers, checkpoints
        self.local_workers = threads if is_local else 0
        self.on_report: Callable[[str], None] = lambda words: None
        self.plans = planner(checkpoints, threads, lambda words: self.on_report(words))
        self.seconds: dict[str, float] = defaultdict(float)
        self.trials = {"computed": 0, "reused": 0}
        self.teller = Teller()

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[phase] += time.perf_counter() - started
