"""From an experiment to the processes that are simulated."""
