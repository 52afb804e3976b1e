"""Hydraulics of failure states: a solver that takes a batch of states and returns arrays."""
