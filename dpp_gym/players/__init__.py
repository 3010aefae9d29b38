"""Agents, what they see and do, and games in which several of them meet."""
