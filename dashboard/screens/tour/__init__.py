"""A guided walk through the method, on the page's own screens."""
