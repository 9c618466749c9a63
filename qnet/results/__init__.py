"""Internal: either engine's figures to a Result, and the last check."""
