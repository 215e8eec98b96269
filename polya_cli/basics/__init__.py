"""What every floor shares: errors, wording, array types, hashes and the version."""
