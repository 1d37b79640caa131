"""One fit from close up: the ladder of each number, the kernels and Σ."""
