"""The HTML report of a fit, and the plots and words that it shares with the page."""
