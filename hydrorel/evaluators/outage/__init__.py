"""Outages that last: each link or segment is out for its repair time, with tanks, controls and rules at work."""

from hydrorel.evaluators.base import Evaluator
from hydrorel.evaluators.case import Case
from hydrorel.evaluators.outage.options import Options
from hydrorel.evaluators.outage.plan import Plan
from hydrorel.evaluators.outage.runs import run_outages
from hydrorel.evaluators.outage.write_up import write_up
from hydrorel.evaluators.session import Session
from hydrorel.result import Result


class Outage(Options, Evaluator):
    """An extended-period, pressure-driven run for each break and start time, weighted by how often links break."""

    name = "outage"

    def check(self, case: Case, session: Session) -> list[str]:
        plan = Plan.make(self, case, session)
        return [*plan.system.understood(), *plan.understood(), *plan.warnings]

    def compute(self, case: Case, session: Session) -> Result:
        plan = Plan.make(self, case, session)
        return write_up(plan, run_outages(plan, session))
