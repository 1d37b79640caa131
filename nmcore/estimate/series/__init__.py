"""The paper's estimator: from signals to their derivatives at 0, and up the ladder."""
