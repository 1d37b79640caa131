"""What one browser tab knows and is working on. Nothing here imports a widget."""
