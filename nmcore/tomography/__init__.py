"""Conflicts, regions, gates, settings and rounds."""
