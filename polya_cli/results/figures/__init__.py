"""Static pictures, drawn with matplotlib and no window."""
