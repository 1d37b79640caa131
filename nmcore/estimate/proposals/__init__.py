"""Changes of structure that the data asks for, and the systematic errors of those that it may hide."""
