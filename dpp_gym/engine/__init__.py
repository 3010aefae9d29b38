"""The compiled engine: many markets at once, each beside its honest twin."""
