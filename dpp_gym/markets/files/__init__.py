"""Reading the transactions that a user exported."""
