"""Internal: what-if questions that take many solves: sweep, size and advice."""
