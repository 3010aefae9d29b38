"""`reproduce`: the paper's experiments and claims."""
