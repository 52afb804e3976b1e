"""The front of cost against reliability, by NSGA-II."""

import bisect
import math
import random
from collections.abc import Iterable

from deap import base, tools

from hydrorel.studies.design.breeding import Breeder
from hydrorel.studies.design.catalogue import Genes
from hydrorel.studies.design.genetic import population_size
from hydrorel.studies.design.ledger import Ledger
from hydrorel.studies.design.measures import DesignSearch
from hydrorel.studies.design.rating import Depth
from hydrorel.studies.design.stepwise import BATCH, batches, by_cost, moved, moves_from

_STALL = 15  # generations that leave the front as it was
_GAIN = 1e-10  # less is rounding
_FEW_DESIGNS = 1024
_COMPLETED_AT_ONCE = 4


class _Objectives(base.Fitness):  # type: ignore[misc]
    weights = (-1.0, 1.0)


class _Member:
    def __init__(self, genes: Genes, ledger: Ledger) -> None:
        rating = ledger.ratings[genes]
        self.genes, self.fitness = genes, _Objectives((ledger.standings[genes][2], rating.value - rating.deficit))


def front_of(designs: Iterable[Genes], ledger: Ledger) -> list[Genes]:
    """The designs that are more reliable than any that cost no more, cheapest first."""
    front: list[Genes] = []
    ratings = ledger.ratings
    for genes in sorted(designs, key=lambda one: (ledger.standings[one][2], -ratings[one].value, one)):
        if not front or ratings[genes].value > ratings[front[-1]].value + _GAIN:
            front.append(genes)
    return front


class Frontier:
    """`front` holds only designs that were rated in full."""

    def __init__(self, ledger: Ledger, options: DesignSearch) -> None:
        self._ledger, self._options, self._catalogue = ledger, options, ledger.catalogue
        self.front: list[Genes] = []
        self._hopeful: list[Genes] = []

    def explore(self) -> None:
        ledger, catalogue = self._ledger, self._catalogue
        with ledger.up_to(0.7):
            # The cheapest design shows which states sink designs; the dearest, how far the front goes.
            self._screen([catalogue.cheapest, *filter(ledger.affordable, [catalogue.dearest])])
            self._settle()
            if catalogue.designs <= _FEW_DESIGNS:
                for batch in batches(filter(ledger.affordable, by_cost(catalogue))):
                    self._screen(batch)
            else:
                self._evolve()
        with ledger.up_to(1.0):
            self._fill_in()
        self._settle()
        # The front is published, so its bounds must be as close as the evaluator's options ask.
        loose = [genes for genes in self.front if ledger.ratings[genes].upper > ledger.ratings[genes].lower + _GAIN]
        ledger.complete(loose, Depth.PROVE, [0.0] * len(loose))
        self.front = front_of(self.front, ledger)

    def _floors(self, designs: list[Genes]) -> list[float]:
        """What each design must beat: the best of the front at no greater cost."""
        costs = [self._catalogue.cost(genes) for genes in self.front]
        values = [0.0, *(self._ledger.ratings[genes].low for genes in self.front)]
        return [values[bisect.bisect_right(costs, self._catalogue.cost(genes))] for genes in designs]

    def _screen(self, designs: Iterable[Genes]) -> None:
        new = [genes for genes in dict.fromkeys(designs) if genes not in self._ledger.ratings]
        try:
            self._ledger.ask(new, Depth.SCREEN, self._floors(new))
        finally:
            self._hopeful += [genes for genes in new if genes in self._ledger.ratings]

    def _settle(self) -> None:
        """Rate in full what seems to be on the front, until all that is on it has been."""
        ledger, candidates = self._ledger, self.front + self._hopeful
        self._hopeful = []
        while True:
            self.front = front_of((genes for genes in candidates if ledger.ratings[genes].final), ledger)
            unsure = [genes for genes in front_of(candidates, ledger) if not ledger.ratings[genes].final]
            if not unsure:
                return
            ledger.complete(unsure := unsure[:_COMPLETED_AT_ONCE], Depth.CONFIRM, self._floors(unsure))

    def _evolve(self) -> None:
        ledger, options = self._ledger, self._options
        breeder = Breeder(ledger, options)
        limited = options.limited
        size = -(-population_size(options, len(self._catalogue)) // 4) * 4  # as DEAP's tournament needs
        with breeder.seeded():
            children = self.front + [breeder.founder(random.random() ** 2) for _ in range(size)]
        members: list[Genes] = []
        seeming, least, stalled = self.front, math.inf, 0
        while stalled < _STALL:
            seen = len(ledger.ratings)
            self._screen(children)
            pool = [_Member(genes, ledger) for genes in dict.fromkeys(members + children)]
            with breeder.seeded():
                chosen = tools.selNSGA2(pool, size)
                parents = tools.selTournamentDCD(chosen * 4, len(chosen) * 4)[:size]
                members = [member.genes for member in chosen]
                children = list(breeder.children([parent.genes for parent in parents], members))
            before, seeming = seeming, front_of(seeming + members, ledger)
            # A deficit that still falls is headway too, though the front shows none.
            deficit = min(ledger.ratings[genes].deficit for genes in members)
            leaving, least = deficit < least, min(deficit, least)
            stalled = 0 if seeming != before or leaving or (limited and len(ledger.ratings) > seen) else stalled + 1

    def _fill_in(self) -> None:
        """Try every neighbour of the front, until it has none that is new."""
        ledger, tried = self._ledger, set[Genes]()
        self._settle()
        while untried := [genes for genes in self.front if genes not in tried]:
            tried.update(untried)
            near = (moved(genes, move) for genes in untried for move in moves_from(genes, self._catalogue, 1))
            for batch in batches(filter(ledger.affordable, near), 4 * BATCH):
                self._screen(batch)
            self._settle()
