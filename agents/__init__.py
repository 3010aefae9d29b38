"""Baseline agents. They are plug-ins like your own: copy `template.py` to start one."""
