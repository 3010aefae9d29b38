"""The best response of one player to honest others, by dynamic programming.

Read `mdp` first: it has the Bellman equation, and algorithms that know no fee market. `model` is
the fee market as such a process. `solve` gives one of the three `answers` for a game, if `coverage`
says that the proofs or the model cover it.
"""
