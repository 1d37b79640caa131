"""Error bars, and the checks from which every verdict follows."""
