"""Plans, counts and traces, and the step from counts to traces."""
