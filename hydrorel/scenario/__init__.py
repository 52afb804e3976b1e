"""Scenarios: their schema, reading them from YAML, and running them."""
