"""The public functions behind the commands. Each returns what its `--json` prints."""
