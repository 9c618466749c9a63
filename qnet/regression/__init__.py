"""Internal: ``qnet check`` and ``qnet diff``: baselines, and drift from them."""
