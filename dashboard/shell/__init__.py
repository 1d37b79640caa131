"""What every screen stands on: the tab, its background work, its link, and the patches of Panel."""
