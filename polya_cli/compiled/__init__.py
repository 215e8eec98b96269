"""How loops are compiled: at their first call, with a disk cache, and with vector arithmetic."""
