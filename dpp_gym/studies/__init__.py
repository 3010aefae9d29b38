"""The commands. Each has its `run`, which returns what `--json` prints, its words and its page."""
