"""Calls, operations and replicas, where they reduce to a plain network that a theorem covers."""
