"""The kinds of cause that every task seeks. Those that single rows show are sought in this order."""

from inverse.hypotheses.clock import WrongClock
from inverse.hypotheses.customer import Customer
from inverse.hypotheses.hypothesis import Hypothesis
from inverse.hypotheses.leak import Leaks
from inverse.hypotheses.logger import LoggerFault
from inverse.hypotheses.restriction import Restriction
from inverse.hypotheses.valve import WrongState

KINDS: tuple[type[Hypothesis], ...] = WrongClock, Customer, Leaks, LoggerFault, WrongState, Restriction
