"""`design`: a search for the best rule that no miner can exploit."""
