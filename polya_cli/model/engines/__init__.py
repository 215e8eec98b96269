"""The two simulators, and the luck that they share."""
