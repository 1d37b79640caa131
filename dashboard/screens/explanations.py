"""What each control does, by its group and its label."""

import tomllib
from pathlib import Path

EXPLANATIONS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
