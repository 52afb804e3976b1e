"""The search through one moment's states: most probable first while that pays, then by sampling."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrorel.arrays import Bools, Floats, Ints, State
from hydrorel.evaluators.hydraulic.notable import Notable
from hydrorel.evaluators.session import Session
from hydrorel.executors import Stopped
from hydrorel.hydraulics.verdicts import Judge, Verdicts
from hydrorel.network.components import Components
from hydrorel.probability.controls import incidence
from hydrorel.probability.graph import Connectivity
from hydrorel.probability.reach import masks_of, to_matrix
from hydrorel.probability.subsystems import Batch, Subsystems
from hydrorel.probability.tally import Outcomes, Sample, Tally

Method = Literal["auto", "decomposition", "sampling"]

_ROUND_CELLS = 3_000_000
_STATES_PER_SOLVE = 10  # states that need no solve are cheap, but not free
_USUAL_VARIANCE = 0.01  # of the prediction's error, on public city networks
_CHEAP_LINK_SOLVES = 2e6  # a couple of seconds' work, which bounds are worth more than


@dataclass(frozen=True)
class Plan:
    method: Method
    tolerance: float
    max_solves: int
    max_failures: int | None
    assume_monotone: bool
    seed: int


class Search:
    """Which states are looked at, and in what order, depends on the failure data and the plan alone; the verdicts
    decide only where the search stops. So the cases of a sweep share their states, and workers change nothing."""

    def __init__(
        self,
        plan: Plan,
        components: Components,
        sources: tuple[int, ...],
        consumers: Ints,
        counted: Bools,
        demand: Floats,
        connectivity: Connectivity,
        judge: Judge,
    ) -> None:
        self.plan, self.components, self.judge = plan, components, judge
        self._sources, self._consumers, self._counted = sources, consumers, counted
        self._column = {node: column for column, node in enumerate(consumers.tolist())}
        self._demand_share = demand / (demand.sum() or 1.0)
        self._subsystems = Subsystems(components.availability, plan.max_failures)
        self.tally = Tally(components.availability, components.rate, self._subsystems.ranked, connectivity)
        self.sample: Sample | None = None
        self.notable = Notable(counted)
        self.states = 0
        self.gap = 1.0
        self.history: list[tuple[int, Floats]] = []
        """The solves needed so far and the network's band, after each round."""
        # Pruning leaves the other consumers' bounds open, so then only the network's can meet the tolerance.
        self._watched = np.append(counted & (not plan.assume_monotone), True)
        self._may_sample = plan.method != "decomposition" and plan.max_failures is None and not plan.assume_monotone
        self._tick: Callable[[int], None] = lambda done: None

    def run(self, session: Session, number: int = 0, of: int = 1) -> None:
        """Search until the tolerance is met, the solves are spent, or the user interrupts."""
        plan, subsystems = self.plan, self._subsystems
        solves = 0

        def tick(done: int) -> None:
            nonlocal solves
            solves += done
            session.stop_if_interrupted()
            closing = np.log(self.gap) / np.log(plan.tolerance) if 0 < plan.tolerance < self.gap else 0.0
            share = (number + max(solves / plan.max_solves, closing**4)) / of
            moment = f"Moment {number + 1} of {of}: " if of > 1 else ""
            session.progress(f"{moment}{solves:,} solves, uncertainty {self.gap:.1e}", share)

        latest = self._settle(subsystems.take(1, split=not plan.assume_monotone))
        self._tick = tick
        try:
            # Half the solves are kept for sampling, which needs the single failures first.
            while self._may_sample and (size := self._next_size(0.5)) and (batch := subsystems.take_singles(size)):
                latest = self._settle(batch)
            while subsystems and (size := self._next_size(0.5 if self._may_sample else 1.0)) and self._pays(latest):
                latest = self._settle(subsystems.take(size, split=not plan.assume_monotone))
            if self._may_sample and subsystems and self._next_size(1.0):
                self._sample()
        except Stopped:
            pass

    @property
    def out_of_solves(self) -> bool:
        return self.gap > self.plan.tolerance and bool(self._subsystems)

    def _next_size(self, share_of_solves: float) -> int:
        """Rounds grow by a quarter, so the search overshoots by no more than that."""
        if self.gap <= self.plan.tolerance and self.plan.tolerance:
            return 0
        allowed = int(self.plan.max_solves * share_of_solves)
        size = min(max(32, self.states // 4), 4096, max(32, _ROUND_CELLS // len(self.components.network.node_ids)))
        return max(0, min(size, allowed - len(self.judge.needed), allowed * _STATES_PER_SOLVE - self.states))

    def _pays(self, probability: float) -> bool:
        """Whether to settle more states of about this probability, rather than sample."""
        if not self._may_sample or self.plan.method == "sampling":
            return not self._may_sample
        left, tolerance = 1 - self._subsystems.taken, max(self.plan.tolerance, 1e-15)
        if left - tolerance <= probability * _CHEAP_LINK_SOLVES / len(self.components.network.links):
            return True
        # The samples needed are about 3.7·left/tolerance + 3.84·variance·(left/tolerance)²; does one solve save one?
        return probability * (3.7 + 2 * 3.84 * _USUAL_VARIANCE * left / tolerance) / tolerance > 1

    def _settle(self, batch: Batch) -> float:
        """Add states of known probability, and return their mean probability."""
        outcomes, verdicts = self._outcomes(batch.states)
        pruned = outcomes.failed[:, -1] & self.plan.assume_monotone
        if self.plan.assume_monotone:
            self._subsystems.split(batch, np.flatnonzero(~pruned))
        self.tally.add(batch, outcomes, pruned)
        self.notable.add(batch.states, batch.probability, outcomes, verdicts)
        self._take_stock(self.tally)
        return float(batch.probability.mean())

    def _sample(self) -> None:
        remainder, availability = self._subsystems.remainder(self.plan.seed), self.components.availability
        exact = self.tally.connectivity.gap <= max(self.plan.tolerance / 10, 1e-8)
        self.sample = Sample(self.tally, remainder.mass, use_connectivity=exact)
        works = np.maximum(availability, 1e-30)
        log_odds, log_intact = np.log(np.maximum(1 - availability, 1e-300) / works), np.log(works).sum()
        while size := self._next_size(1.0):
            states = remainder.draw(size)
            outcomes, verdicts = self._outcomes(states)
            self.sample.add(states, outcomes)
            probability = np.exp(log_intact + incidence(states, len(availability)) @ log_odds)
            self.notable.add(states, probability, outcomes, verdicts, drawn_from=remainder.mass)
            self._take_stock(self.sample)

    def _take_stock(self, sums: Tally | Sample) -> None:
        self.gap = float(sums.open_gap()[self._watched].max())
        self.history.append((len(self.judge.needed), sums.reliability()[:, -1].copy()))

    def _outcomes(self, states: list[State]) -> tuple[Outcomes, Verdicts]:
        closed_links = self.components.links_closed(states)
        closed = masks_of(closed_links)
        verdicts = self.judge.verdicts(closed_links, closed, self._tick)
        apart = self.components.disconnected(self._sources, closed, len(states))
        columns = {self._column[node]: mask for node, mask in apart.items() if node in self._column}
        cut = to_matrix(columns, len(states), len(self._consumers) + 1)
        cut[:, -1] = (cut[:, :-1] & self._counted).any(axis=1)
        failed = cut.copy()
        failed[:, :-1] |= verdicts.short
        failed[:, -1] |= (verdicts.short & self._counted).any(axis=1) | verdicts.too_fast
        self.states += len(states)
        return Outcomes(failed, cut, verdicts.unserved * self._demand_share, verdicts.solved), verdicts
