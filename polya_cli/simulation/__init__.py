"""Running trials: what is simulated, on which workers, and what is kept of them."""
