"""The library as a notebook sees it: arguments in any reasonable form, and values that show themselves."""

# These register the views.
import nmcore.notebook.drawings
import nmcore.notebook.frames
import nmcore.notebook.pages  # noqa: F401
