"""What each evaluator means by reliability: how a search rates designs by it, and how the winner is evaluated."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hydrorel.arrays import Floats
from hydrorel.errors import InputError
from hydrorel.evaluators.base import Evaluator
from hydrorel.evaluators.case import Case
from hydrorel.evaluators.cut_sets import CutSets
from hydrorel.evaluators.cut_sets.modelled import load_targets
from hydrorel.evaluators.hydraulic import Hydraulic
from hydrorel.evaluators.hydraulic.intact import Intact, judge_intact
from hydrorel.evaluators.hydraulic.write_up import write_up
from hydrorel.evaluators.mechanical import Mechanical
from hydrorel.evaluators.session import Session
from hydrorel.evaluators.system import WaterSystem, load_network
from hydrorel.findings import Estimate
from hydrorel.hydraulics.service import Limits
from hydrorel.network.failures import FailureData, Failures, resolve_failures, resolve_hazards
from hydrorel.network.model import Links
from hydrorel.result import Result
from hydrorel.studies.design.catalogue import Catalogue
from hydrorel.studies.design.rating import ConnectivityRater, Rater
from hydrorel.studies.design.trial import ServiceRater
from hydrorel.studies.sweep import evaluate_part


def reliability_of(result: Result) -> Estimate:
    return result.summary.get("reliability") or result.summary["mechanical_reliability"]


class Yardstick:
    """`ignore_failing_intact` is settled here, on the unchanged model: no design can gain by making a consumer fail."""

    def __init__(self, case: Case, evaluator: Evaluator, session: Session) -> None:
        if not isinstance(evaluator, Hydraulic | Mechanical | CutSets):
            raise InputError("needs the hydraulic, the mechanical or the cut_sets evaluator.", ("design",))
        self.evaluator, self._case, self._session = evaluator, case, session
        self._cut_sets = cut_sets = evaluator if isinstance(evaluator, CutSets) else None
        self.need_all = not cut_sets or cut_sets.require == "all"
        self.hydraulic = evaluator if isinstance(evaluator, Hydraulic) else None
        """The options for judging service, unless connectivity is all that counts."""
        if cut_sets and cut_sets.criterion == "service":
            shared = cut_sets.model_dump(include={"tolerance", "max_solves", "seed"})
            self.hydraulic = Hydraulic(method="auto" if self.need_all else "decomposition", **shared)
        self.system = load_targets(case, cut_sets, session) if cut_sets else WaterSystem.load(case, session)
        self._intact = self.hydraulic and judge_intact(self.system, case.service.ignore_failing_intact, session)
        counted = self._intact.counted if self._intact else np.ones(len(self.system.consumer_ids), dtype=bool)
        ids, links = np.array(self.system.consumer_ids, dtype=object), self.system.network.links
        self.counted: list[str] = ids[counted].tolist()
        self.ignored: list[str] = ids[~counted].tolist()
        limits = self._intact.limits if self._intact else self.system.limits
        self.ignored_pipes = [
            links.ids[at] for at in np.flatnonzero(limits.max_velocity > self.system.limits.max_velocity)
        ]
        self._limits = Limits(
            limits.consumers[counted], limits.min_pressure[counted], limits.max_pressure[counted], limits.max_velocity
        )

    @property
    def by_survival(self) -> bool:
        return self._cut_sets is not None and self._cut_sets.measure == "survival"

    def chances(self, failures: Failures | None, links: Links) -> Floats:
        """Each link's chance of working."""
        if not (self._cut_sets and self.by_survival):
            return resolve_failures(failures, links, self._case.encoding).availability
        period = self._cut_sets.period
        hazards = resolve_hazards(failures, links, self._case.encoding, survival=True, period=period)
        return hazards.survival(hazards.years_ahead, period)

    def rater(self, catalogue: Catalogue, seed: int) -> Rater:
        system = replace(self.system, limits=self._limits)
        if self.hydraulic:
            return ServiceRater(catalogue, system, self.need_all, self.hydraulic, seed)
        method = self.evaluator.method if isinstance(self.evaluator, Mechanical) else "auto"
        return ConnectivityRater(catalogue, system, self.need_all, method)

    def pinned(self, case: Case, evaluator: Evaluator) -> tuple[Case, Evaluator]:
        """A design's case and evaluator, with the consumers that count in the unchanged model written out."""
        changes: dict[str, Any] = {"ignore_failing_intact": bool(self.ignored_pipes)}  # pipes cannot be named there
        if self.ignored:
            nodes = {name: own for name, own in case.service.nodes.items() if name in self.counted}
            changes |= {"consumers": self.counted, "nodes": nodes}
            if self._cut_sets:
                evaluator = evaluator.model_copy(update={"targets": self.counted})
        return case.model_copy(update={"service": case.service.model_copy(update=changes)}), evaluator

    def evaluate(self, case: Case, evaluator: Evaluator, label: str) -> Result:
        """By the evaluator itself, which shares nothing with the search but the solver."""
        if isinstance(evaluator, Hydraulic) and (self.ignored or self.ignored_pipes):
            evaluator = _Ignoring(**evaluator.model_dump(), consumers=self.ignored, pipes=self.ignored_pipes)
        else:
            case, evaluator = self.pinned(case, evaluator)
        return evaluate_part(case, evaluator, self._session, label, 0, 1)

    def nodes(self, case: Case, result: Result, label: str) -> pd.DataFrame:
        """Each consumer's figures, for a case and its result."""
        if self._cut_sets:  # which has none for single nodes
            links = load_network(case, self._session).links
            chances = zip(links.ids, self.chances(case.failures, links).tolist(), strict=True)
            failures = Failures(links={name: FailureData(availability=chance) for name, chance in chances})
            targets = self.system.consumer_ids
            nodes = {name: own for name, own in case.service.nodes.items() if name in targets}
            service = case.service.model_copy(update={"consumers": targets, "nodes": nodes})
            case = case.model_copy(update={"failures": failures, "service": service})
            result = evaluate_part(case, self.hydraulic or Mechanical(), self._session, label, 0, 1)
        table = result.tables["nodes"]
        return table if "reliability" in table else table.rename(columns=lambda name: name.removeprefix("mechanical_"))


class _Ignoring(Hydraulic):
    """Leaves given consumers and pipes out of the network's figure, whatever they do with nothing broken."""

    consumers: list[str]
    pipes: list[str]

    def compute(self, case: Case, session: Session) -> Result:
        system = WaterSystem.load(case, session)
        ignored = np.isin(system.network.links.ids, self.pipes)
        limits = replace(system.limits, max_velocity=np.where(ignored, np.inf, system.limits.max_velocity))
        courts = judge_intact(system, False, session).courts
        intact = Intact(courts, limits, ~np.isin(system.consumer_ids, self.consumers), [], [])
        return write_up(case, system, intact, self.search(system, intact, session), session)
