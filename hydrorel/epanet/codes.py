"""The toolkit's enumerations, as far as we use them."""

from enum import IntEnum


class Node(IntEnum):
    ELEVATION = 0
    PATTERN = 2  # of a reservoir's head, or of a junction's first demand
    EMITTER = 3
    TANK_LEVEL = 8  # the level at the start; the present one follows from HEAD
    DEMAND = 9  # with emitters and leaks; for a tank, its inflow
    HEAD = 10
    PRESSURE = 11
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    TANK_VOLUME = 24
    CAN_OVERFLOW = 26
    DEMAND_FLOW = 31
    FULL_DEMAND = 32


class Link(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INIT_STATUS = 4
    INIT_SETTING = 5
    FLOW = 8
    VELOCITY = 9
    STATUS = 11
    SETTING = 12
    PATTERN = 15
    STATE = 16  # EN_PUMP_STATE, which gives the solver's own LinkState for a link of any type
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class LinkState(IntEnum):
    NO_HEAD = 0  # a pump that cannot lift
    HELD = 1  # closed for now by a full or an empty tank
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4


class NodeType(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkType(IntEnum):
    CV_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Count(IntEnum):
    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CONTROLS = 5
    RULES = 6


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    START_CLOCK = 10
    NOW = 11


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    DEMAND_MULTIPLIER = 4
    HEADLOSS_FORMULA = 7
    SPECIFIC_GRAVITY = 12
    EXTRA_TRIALS = 14
    CHECK_FREQUENCY = 15
    MAX_CHECK = 16
    DAMP_LIMIT = 17
    DEMAND_PATTERN = 23
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


class ControlType(IntEnum):
    BELOW = 0
    ABOVE = 1
    TIMER = 2
    CLOCK = 3


ITERATIONS = 0  # for EN_getstatistic
CONSTANT_POWER = 0  # from EN_getpumptype
METRES = 2  # for Option.PRESSURE_UNITS
COLD_START = 10  # for EN_initH: flows start afresh and nothing is saved
LAST_WARNING = 6  # codes above it are errors

_GALLON, _CUBIC_FOOT = 3.785411784e-3, 0.3048**3
FLOW_UNITS = {
    "CFS": _CUBIC_FOOT,
    "GPM": _GALLON / 60,
    "MGD": 1e6 * _GALLON / 86400,
    "IMGD": 4546.09 / 86400,
    "AFD": 43560 * _CUBIC_FOOT / 86400,
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / 86400,
    "CMH": 1 / 3600,
    "CMD": 1 / 86400,
    "CMS": 1.0,
}
"""Cubic metres a second in each flow unit, in the toolkit's order. The first five go with feet and inches."""
US_FLOW_UNITS = tuple(FLOW_UNITS)[:5]
