"""Internal: data files to typed columns, however they were saved. It knows nothing of queues."""
