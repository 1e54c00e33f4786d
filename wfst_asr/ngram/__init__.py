"""N-gram language models: reading, training, pruning and mixing them, and turning them into G."""
