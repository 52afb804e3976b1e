"""Evaluators say what a state costs, and sum over states. All follow the protocol in `base`."""
