"""Draw a model, see its regions and rounds, and watch its errors fall."""
