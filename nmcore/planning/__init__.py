"""From a structure to a plan."""
