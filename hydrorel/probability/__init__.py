"""Probability on graphs and chains: arrays in, numbers out. Nothing here knows of water or files."""
