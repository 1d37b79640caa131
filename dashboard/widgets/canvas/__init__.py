"""The lattice canvas: Python says what is there and what a gesture means, and an SVG component draws it."""
