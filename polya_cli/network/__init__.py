"""Networks: the type, generators, centralities and target sets."""
