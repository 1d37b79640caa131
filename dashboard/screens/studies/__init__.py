"""The screen for the paper's two numerical studies."""
