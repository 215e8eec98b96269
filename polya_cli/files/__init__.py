"""Care with users' files: paths as they spell them, whole writes, and labels in CSV."""
