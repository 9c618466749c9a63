"""Internal: which engine answers, and the verdict on each limit."""
