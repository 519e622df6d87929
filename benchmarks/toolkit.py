"""EPANET's toolkit, as the reference and as the peer to race."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from leakgrad._commands.validate.toolkit import toolkit

# The library in epyt is built without optimisation, and is three times slower than owa-epanet's. Both have one name,
# so owa-epanet would run on epyt's if that were loaded first.
optimised: Any = import_module("epanet.toolkit") if find_spec("epanet") else None
en = toolkit()
fastest = optimised or en
