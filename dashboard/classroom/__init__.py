"""What the page offers a class: links, large type, and an explanation of every control."""
