"""What a result says. Every claim is derived from a Ranking here, and nowhere else."""
