"""The forward model: from dynamics and a block of circuits to probabilities and their derivatives."""
