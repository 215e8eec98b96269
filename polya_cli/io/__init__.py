"""From users' files and objects to a Network, or to amounts for its nodes."""
