"""Random designs, crossover and mutation, for the genetic searches."""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from deap import tools

from hydrorel.studies.design.catalogue import Genes
from hydrorel.studies.design.ledger import Ledger
from hydrorel.studies.design.measures import DesignSearch

_CREEP = 0.75  # the share of mutations that go to the next size, rather than to any
_SHIFTED = 0.7  # the share of children that are shifted, where every choice is among sizes
_SHIFT, _FROM_MATE = 0.7, 0.8
_shared = threading.Lock()


class Breeder:
    def __init__(self, ledger: Ledger, options: DesignSearch) -> None:
        self._ledger, self._catalogue = ledger, ledger.catalogue
        self._counts = [len(choice) for choice in self._catalogue.choices]
        self._free = [at for at, count in enumerate(self._counts) if count > 1]
        self._shifted_share = _SHIFTED * sum(count > 2 for count in self._counts) / len(self._counts)
        self._state = random.Random(options.seed).getstate()
        self._rate = 1 / max(len(self._free), 2) if options.mutation is None else options.mutation
        self._cross = {
            "one_point": tools.cxOnePoint,
            "two_point": tools.cxTwoPoint,
            "uniform": lambda first, second: tools.cxUniform(first, second, 0.5),
        }[options.crossover]

    @contextmanager
    def seeded(self) -> Iterator[None]:
        """DEAP draws from Python's shared generator, so ours is lent to it for a moment. Breed only in this block."""
        with _shared:
            theirs = random.getstate()
            random.setstate(self._state)
            try:
                yield
            finally:
                self._state = random.getstate()
                random.setstate(theirs)

    def founder(self, density: float) -> Genes:
        """A random design, which does about this share of the works that may be left undone."""
        genes = bytearray(len(self._counts))
        for at in self._free:
            if self._catalogue.choices[at][0]:
                genes[at] = random.randrange(self._counts[at])
            elif random.random() < density:
                genes[at] = random.randrange(1, self._counts[at])
        return self._within_budget(genes)

    def children(self, parents: Sequence[Genes], members: Sequence[Genes]) -> Iterator[Genes]:
        """Two from each pair of parents, who are among the members."""
        for pair in zip(parents[::2], parents[1::2], strict=False):
            if random.random() < self._shifted_share:
                yield from (self._shifted(*two, *random.choices(members, k=2)) for two in (pair, pair[::-1]))
                continue
            twins = [bytearray(parent) for parent in pair]
            if len(self._counts) > 1:
                self._cross(*twins)
            for child in twins:
                self._mutate(child)
                yield self._within_budget(child)

    def _shifted(self, parent: Genes, mate: Genes, first: Genes, second: Genes) -> Genes:
        """Mostly the mate's sizes, moved by the difference between two members, as in differential evolution.

        Sending water another way takes a change of size all along two routes at once, which crossover rarely makes.
        """
        genes = bytearray(parent)
        for at in self._free:
            if random.random() < _FROM_MATE:
                genes[at] = min(max(mate[at] + round(_SHIFT * (first[at] - second[at])), 0), self._counts[at] - 1)
        return self._within_budget(genes)

    def _mutate(self, genes: bytearray) -> None:
        for at in [at for at in self._free if random.random() < self._rate]:
            count, now = self._counts[at], genes[at]
            if random.random() < _CREEP:
                genes[at] = now + (1 if now == 0 or (now + 1 < count and random.random() < 0.5) else -1)
            else:
                genes[at] = (now + random.randrange(1, count)) % count

    def _within_budget(self, genes: bytearray) -> Genes:
        if not self._ledger.affordable(design := bytes(genes)):
            costs, excess = self._catalogue.costs, self._catalogue.cost(design) - self._ledger.aim.budget
            raised = [at for at, option in enumerate(genes) for _ in range(option)]
            for at in random.sample(raised, len(raised)):
                genes[at] -= 1
                excess -= costs[at][genes[at] + 1] - costs[at][genes[at]]
                if excess <= 0 and self._ledger.affordable(bytes(genes)):
                    break
        return bytes(genes)
