"""Measuring an agent against its honest twin, and the verdict."""
