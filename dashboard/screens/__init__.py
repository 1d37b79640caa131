"""The screens, each with its state and its views, and the header that they share."""
