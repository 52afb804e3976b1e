"""How the network stands with nothing broken, and what that means for the limits."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hydrorel.arrays import Bools
from hydrorel.evaluators.session import Session
from hydrorel.evaluators.system import WaterSystem
from hydrorel.hydraulics.service import Limits
from hydrorel.hydraulics.verdicts import Court, short_of
from hydrorel.phrases import amount, count, listing
from hydrorel.units import HOUR


@dataclass(frozen=True, eq=False)
class Intact:
    courts: list[Court]
    """One for each moment."""
    limits: Limits
    """Without the velocity limit of any pipe that is ignored."""
    counted: Bools
    """The consumers that count in the network's figure."""
    alarms: list[str]
    """What makes the network's figure near 0, and so must be said first."""
    warnings: list[str]


def judge_intact(system: WaterSystem, ignore_failing: bool, session: Session) -> Intact:
    network, limits = system.network, system.limits
    courts = [
        session.once(("court", network, snapshot), partial(Court, network, snapshot))
        for snapshot in system.moments.snapshots
    ]
    solved = [court for court in courts if court.intact.solved[0]]
    short, too_fast = np.zeros(len(limits.consumers), dtype=bool), np.zeros(len(network.links), dtype=bool)
    shown: dict[int, float] = {}
    for court in solved:
        pressure = court.intact.pressure[0, limits.consumers]
        missing = short_of(limits, pressure)
        shown = dict(zip(np.flatnonzero(missing).tolist(), pressure[missing].tolist(), strict=True)) | shown
        short |= missing
        assert court.intact.velocity is not None
        too_fast |= court.intact.velocity[0] > limits.max_velocity

    said, warnings, ids = [], [], system.consumer_ids
    if shown:
        worst = sorted(shown, key=lambda column: np.nan_to_num(shown[column], nan=-np.inf))
        named = [f"{ids[at]} ({'no water' if np.isnan(shown[at]) else f'{shown[at]:.1f} m'})" for at in worst]
        verb = "misses" if len(named) == 1 else "miss"
        said.append(
            f"{count(len(named), 'consumer')} {verb} the pressure limits with nothing broken: {listing(named)}."
        )
        if np.isnan(list(shown.values())).any():
            warnings += _why_dry(solved, system)
    if too_fast.any():
        pipes = [network.links.ids[link] for link in np.flatnonzero(too_fast)]
        said.append(
            f"The velocity limit is passed with nothing broken in {count(len(pipes), 'pipe')}: {listing(pipes)}."
        )
    if len(courts) == 1 and (brief := {tank: time for tank, time in courts[0].seconds_in_store.items() if time < HOUR}):
        named = [f"{network.node_ids[tank]} would run dry in {amount(time / 60)} min" for tank, time in brief.items()]
        warnings.append(
            f"With nothing broken, tank {listing(named, 3)}, yet a snapshot counts it as a source throughout a repair. "
            "Set it to empty under 'conditions.tanks', or use the outage evaluator."
        )
    if len(solved) < len(courts):
        warnings.append("EPANET cannot solve this model even with nothing broken. Open it in EPANET and mend it first.")
    # With nobody left to count, the network would seem perfect.
    ignoring = ignore_failing and not short.all()
    if ignoring:
        limits = replace(limits, max_velocity=np.where(too_fast, np.inf, limits.max_velocity))
        warnings = [f"{sentence} They are left out of the network's figures." for sentence in said] + warnings
    elif said:
        effect = "So the network's reliability is near 0" if len(courts) == 1 else "The network fails at those times"
        mend = "" if short.all() else ", or set 'service.ignore_failing_intact: true' to judge the rest"
        said[-1] += f" {effect}. Check the limits and the conditions{mend}."
    for court in courts:
        court.enter(limits)
    alarms = [] if ignoring else said
    return Intact(courts, limits, ~short if ignoring else np.ones(len(short), dtype=bool), alarms, alarms + warnings)


def _why_dry(courts: list[Court], system: WaterSystem) -> list[str]:
    network = system.network
    closed, empty = {}, {}
    for court in courts:
        dry = np.isnan(court.intact.pressure[0])
        for link in court.closed_at_rest:
            if dry[network.start[link]] != dry[network.end[link]]:
                closed[link] = f"{network.links.kinds[link]} {network.links.ids[link]}"
        for tank in network.tanks:
            beside = network.links_at[tank.node]
            if tank.node not in court.supply.sources and (dry[network.start[beside]] | dry[network.end[beside]]).any():
                empty[tank.node] = network.node_ids[tank.node]
    reasons = []
    if closed:
        reasons.append(
            f"Closed in the model or by its controls, next to nodes that get no water: {listing(closed.values())}. "
            "To switch on a standby link, hold it open under 'conditions.links'."
        )
    if empty:
        reasons.append(f"Tank {listing(empty.values())} is at its minimum level, so it is empty and supplies nothing.")
    return reasons
