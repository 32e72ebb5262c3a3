"""Works out a node's Markov chain from its policy's own code."""
