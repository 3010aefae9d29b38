"""The experiments of the paper, and its claims put to the test."""
