"""Widgets that show the store and call its methods."""
