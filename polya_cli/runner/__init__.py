"""From an experiment to tasks, to threads or a cluster, to statistics."""
