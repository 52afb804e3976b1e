"""NetRel's steady-state genetic algorithm, started afresh whenever it stalls, with a local search after each run."""

import random

import numpy as np

from hydrorel.arrays import Floats
from hydrorel.studies.design.breeding import Breeder
from hydrorel.studies.design.catalogue import Genes
from hydrorel.studies.design.ledger import Ledger
from hydrorel.studies.design.measures import DesignSearch
from hydrorel.studies.design.stepwise import BATCH, build_up, descend

_PATIENCE = 6  # runs in a row that find nothing better
_STALL = 25  # generations in which a run finds nothing better
_FEASIBLE_SHARE = 0.3
_PENALTY_STEP = 1.05


def population_size(options: DesignSearch, choices: int) -> int:
    return options.population or min(max(2 * choices, 32), 100)


def evolve(ledger: Ledger, options: DesignSearch) -> None:
    """The result is the ledger's best design."""
    catalogue, breeder = ledger.catalogue, Breeder(ledger, options)
    limited = options.limited
    seeds: list[Genes] = []
    with ledger.up_to(0.4):
        seeds = [descend(ledger, build_up(ledger))]
    with ledger.up_to(0.9):
        if ledger.affordable(catalogue.dearest) and not ledger.meets(ledger.best):
            ledger.rate([catalogue.dearest])
            seeds.append(catalogue.dearest)
        idle = 0
        while idle < _PATIENCE and len(ledger.ratings) < catalogue.designs:
            best, seen = ledger.best, len(ledger.ratings)
            descend(ledger, _Run(ledger, options, breeder, seeds).fittest())
            # A user's limit is a wish to search that long, while there is anything new to see.
            idle = 0 if ledger.best != best or (limited and len(ledger.ratings) > seen) else idle + 1
            ledger.headway = 0.0 if limited else max(ledger.headway, idle / (_PATIENCE + 1))
            seeds = []
    polish(ledger)


def polish(ledger: Ledger) -> None:
    with ledger.up_to(1.0):
        if ledger.best is not None:
            descend(ledger, ledger.best)


class _Run:
    """A few children at a time, each of which may take the place of the worst member."""

    def __init__(self, ledger: Ledger, options: DesignSearch, breeder: Breeder, seeds: list[Genes]) -> None:
        self._ledger, self._options, self._breeder = ledger, options, breeder
        catalogue = ledger.catalogue
        self._certain = bool((catalogue.components.availability == 1).all())
        built = np.count_nonzero(list(ledger.best or b"")) / len(catalogue)
        densest = min(1.0, 2 * built + 4 / len(catalogue))
        with breeder.seeded():
            size = population_size(options, len(catalogue))
            founders = [breeder.founder(densest * random.random()) for _ in range(size - len(seeds))]
        self._members = list(dict.fromkeys(seeds + founders))
        ledger.rate(self._members)
        self._cost, self._shortfall = np.array([self._figures(member) for member in self._members]).T
        spread = catalogue.cost(catalogue.dearest) - catalogue.cost(catalogue.cheapest)
        self._usual = (self._cost.mean() or spread or 1.0) / (self._shortfall.mean() or 1.0)
        self._penalty = options.penalty or self._usual

    def _figures(self, genes: Genes) -> tuple[float, float]:
        """The cost and the shortfall. Where nothing fails, reliability is 0 or 1, so only the deficit counts."""
        shortfall, deficit, cost = self._ledger.standings[genes]
        return cost, deficit if self._certain and deficit else shortfall + deficit

    def fittest(self) -> Genes:
        standings = self._ledger.standings
        best, stalled = min(self._members, key=standings.__getitem__), 0
        while stalled <= _STALL * len(self._members):
            children = self._step()
            stalled += BATCH
            if children and standings[champion := min(children, key=standings.__getitem__)] < standings[best]:
                best, stalled = champion, 0
        return best

    def _step(self) -> list[Genes]:
        ledger, members = self._ledger, self._members
        if not self._options.penalty:
            crowded = np.count_nonzero(self._shortfall == 0) > _FEASIBLE_SHARE * len(members)
            self._penalty *= 1 / _PENALTY_STEP if crowded else _PENALTY_STEP
            self._penalty = min(max(self._penalty, self._usual * 1e-6), self._usual * 1e12)
        fitness = self._cost + self._penalty * self._shortfall
        with self._breeder.seeded():
            parents = random.choices(members, self._chances(fitness).tolist(), k=BATCH)
            children = dict.fromkeys(self._breeder.children(parents, members))
        # A child that costs more than the worst member does with its penalty needs no solve.
        bar = fitness.max()
        hopeful = [child for child in children if child not in members and ledger.catalogue.cost(child) < bar]
        ledger.rate(hopeful)
        for child in hopeful:
            (cost, shortfall), worst = self._figures(child), int(fitness.argmax())
            if (own := cost + self._penalty * shortfall) < fitness[worst]:
                members[worst], self._cost[worst], self._shortfall[worst], fitness[worst] = child, cost, shortfall, own
        return hopeful

    def _chances(self, fitness: Floats) -> Floats:
        if self._options.fitness == "rank":
            return np.asarray(len(fitness) - fitness.argsort(kind="stable").argsort(), dtype=float)
        # Measured from the best in units of the typical gap, so that neither the currency nor an outlier matters.
        gap = fitness - fitness.min()
        return np.asarray(1 / (1 + 2 * gap / (np.median(gap) or 1.0)))
