"""The Viterbi beam search and what it yields. It sees only arrays: a graph and a matrix of scores."""
