"""The ties that every reader gives, and their way to a Network."""
