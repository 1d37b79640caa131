"""The search for the model: which entries to add, drop or swap."""
