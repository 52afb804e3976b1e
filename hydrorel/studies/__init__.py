"""Studies call an evaluator many times, and return one Result."""
