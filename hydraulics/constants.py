"""EPANET's rounded constants, which are in feet and cubic feet a second, in SI."""

from networks.units import CFS, FOOT

GRADIENT = FOOT / CFS  # of head loss against flow

CLOSED_GRADIENT = 1e8 * GRADIENT  # a closed link still leaks, so that what it cuts off has a head
OPEN_GRADIENT = 1e-6 * GRADIENT  # a valve with no loss
RIGID_GRADIENT = 1e-8 * GRADIENT  # holds a head whatever the flow
NO_FLOW = 1e-6 * CFS  # m³/s: what a closed link starts from, and below which a tank rests

VELOCITY_HEAD = 0.02517 * FOOT**5 / CFS**2  # a minor loss is this x K q² / d⁴
TRUE_FLOW = FOOT**3 / CFS  # EPANET's cubic metre is 5 parts in a million off
