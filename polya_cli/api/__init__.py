"""What the package offers to programs. The commands call these functions too."""
