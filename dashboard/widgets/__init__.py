"""The canvas, tables and panes. They know no screen."""
