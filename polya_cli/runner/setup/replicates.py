"""An experiment, with all that is random in its set-up drawn anew."""

from dataclasses import replace

from polya_cli.basics.fingerprint import fingerprint
from polya_cli.networks.generators import Generator
from polya_cli.spec.experiment import Experiment


def replicate_of(experiment: Experiment, replicate: int) -> Experiment:
    """Replicate 0 is the experiment as it is written."""
    if replicate == 0:
        return experiment
    source, seed = experiment.network, _derived("replicate", experiment.seed, replicate)
    if isinstance(source.origin, Generator) and source.origin.is_random:
        drawn = source.origin.model_copy(update={"seed": _derived("network", source.origin.seed, seed)})
        source = replace(source, origin=drawn)
    assumed = {place: replicate_of(believed, replicate) for place, believed in experiment.assumed.items()}
    return replace(experiment, network=source, seed=seed, assumed=assumed)


def _derived(*purpose: object) -> int:
    return int(fingerprint(*purpose), 16) >> 65
