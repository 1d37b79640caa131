"""Plots, as functions of values."""
