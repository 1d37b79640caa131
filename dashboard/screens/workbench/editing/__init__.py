"""Pure functions from a model to an edited model. Each raises InputError rather than make a bad one."""
