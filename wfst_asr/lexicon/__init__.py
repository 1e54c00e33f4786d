"""L: dictionaries, words as people type them, guessed pronunciations and phonological rules."""
