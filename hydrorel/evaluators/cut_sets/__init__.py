"""Minimal cut sets: the smallest sets of links whose loss cuts the targets off, or breaks their service limits."""

from hydrorel.evaluators.cut_sets.evaluator import CutSets

__all__ = ["CutSets"]
