"""Runs EPANET itself, for `validate` alone."""

import ctypes
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from leakgrad._commands.validate.agreement import ReportedRun
from leakgrad._commands.validate.toolkit import toolkit
from networks.errors import ComputationError


def run_epanet(path: Path, accuracy: float) -> ReportedRun:
    """In the file's own units."""
    en = toolkit()
    project = en.createproject()
    try:
        with warnings.catch_warnings(action="ignore"):
            en.open(project, str(path), os.devnull, "")
            return steps_of(project, accuracy)
    except Exception as error:  # the toolkit raises nothing narrower
        raise ComputationError(f"EPANET cannot run it: {error}.") from error
    finally:
        en.deleteproject(project)


def steps_of(project: Any, accuracy: float, before: Callable[[int], None] = lambda _: None) -> ReportedRun:
    """Run an open project. `before` is told the time of each solve that is to come."""
    en = toolkit()
    for option, value in ((en.ACCURACY, accuracy), (en.TRIALS, 200), (en.UNBALANCED, 10)):
        en.setoption(project, option, value)
    first, step = (en.gettimeparam(project, what) for what in (en.REPORTSTART, en.REPORTSTEP))
    nodes, links = (en.getcount(project, what) for what in (en.NODECOUNT, en.LINKCOUNT))
    buffer = en.doubleArray(max(nodes, links))
    view = np.ctypeslib.as_array((ctypes.c_double * max(nodes, links)).from_address(int(buffer.cast())))
    times, heads, flows = [], [], []
    en.openH(project)
    en.initH(project, en.NOSAVE)
    while True:
        before(en.gettimeparam(project, en.HTIME))
        time = en.runH(project)
        if time >= first and (time - first) % step == 0:
            times.append(time)
            en.getnodevalues(project, en.HEAD, buffer)
            heads.append(view[:nodes].copy())
            en.getlinkvalues(project, en.FLOW, buffer)
            flows.append(view[:links].copy())
        if not en.nextH(project):
            return ReportedRun(
                np.array(times, np.int64), np.reshape(heads, (-1, nodes)), np.reshape(flows, (-1, links))
            )
