"""How much sewage fails to reach an outfall, and which sewers lose it."""

from hydrorel.evaluators.sewer.evaluator import Sewer

__all__ = ["Sewer"]
