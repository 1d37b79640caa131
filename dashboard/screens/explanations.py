"""What each control does, by its group and its label."""

import tomllib

from dashboard.shell.script import source

EXPLANATIONS = tomllib.loads(source(__file__, "explanations.toml"))
