"""From a path to bytes or text: compression, archives, encodings, limits, and which format."""
