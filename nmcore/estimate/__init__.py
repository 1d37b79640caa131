"""From a structure and data to a fit."""
