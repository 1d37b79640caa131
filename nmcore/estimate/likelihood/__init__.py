"""The likelihood estimator: all parameters at once, from all counts. See docs/likelihood.md."""
