"""Where tasks run: threads, processes or a cluster."""
