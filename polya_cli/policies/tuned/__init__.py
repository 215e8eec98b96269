"""Policy `tuned`: a curing rule fitted to simulated trials, and kept only if fresh ones bear it out."""
