"""Sizing a timeline: a value for each period, with the queue carried over."""
