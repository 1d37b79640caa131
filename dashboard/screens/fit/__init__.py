"""The Fit screen: laboratory data in, and a judged fit out."""
