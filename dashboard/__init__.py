"""All that a person touches: the page and the command line. Nothing here is public API."""
