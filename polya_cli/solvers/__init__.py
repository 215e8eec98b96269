"""Minimisers and saddle points on budget simplices. They know nothing of urns."""
