"""The axes of the engine's arrays, as types. tests/inverse/test_locate.py holds the code to them.

A cell is one value that is to be explained. `Columns` is one vector of cells, or several side by side.
"""

from typing import Annotated

from networks.model import Floats

ByCell = Annotated[Floats, "cell"]
ByCells = Annotated[Floats, "cell cell"]  # a covariance, its factor or its inverse
Columns = Annotated[Floats, "cell ..."]
ByTerm = Annotated[Floats, "term"]  # the kinds of error
ByFreeTerm = Annotated[Floats, "free"]  # those whose size is learnt
ByFreeTerms = Annotated[Floats, "free free"]
Pushes = Annotated[Floats, "free cell"]  # what each of them explains
ByTermAndCell = Annotated[Floats, "term cell"]
BySite = Annotated[Floats, "site"]
ByLeak = Annotated[Floats, "leak"]
ByLeaks = Annotated[Floats, "leak leak"]
Signatures = Annotated[Floats, "cell leak"]  # what a unit flow of each leak does
