"""Sets of utterances: finding them, their transcripts, working through them, and counting errors."""
