"""The result folder on disk: its lock, its manifest, its tables and its history."""
