"""The axes of the engine's arrays, as types. tests/inverse/test_locate.py holds the code to them.

A cell is one value that is to be explained. `Columns` is one vector of cells, or several side by side.
"""

from typing import Annotated

from networks.model import Floats, Ints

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
LeakColumns = Annotated[Floats, "cell leak"]  # such as their signatures: what a unit flow of each does
Chosen = Annotated[Ints, "chosen"]  # some of the sites, or of a matrix's elements
ByChosen = Annotated[Floats, "chosen"]
ChosenColumns = Annotated[Floats, "cell chosen"]
ByPair = Annotated[Floats, "pair"]  # of sites, for two leaks
PairSites = Annotated[Ints, "2 pair"]
ByPoint = Annotated[Floats, "pair point"]  # the points of an integral over the second leak's flow
PointFlows = Annotated[Floats, "2 pair point"]
SeriesOfCell = Annotated[Ints, "cell"]  # the cells of one sensor in one period make a series
PoolOfCell = Annotated[Ints, "cell"]
ByPools = Annotated[Floats, "pool pool"]  # a correlation in time
ByTerms = Annotated[Floats, "term term"]
TermShapes = Annotated[Floats, "term cell cell"]
