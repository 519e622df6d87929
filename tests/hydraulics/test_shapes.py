"""Each array that a type describes has that shape, as a run is traced with its derivative."""

import jax
import numpy as np

from benchmarks.schedules import random_schedule
from hydraulics.model import Model
from networks.inp.reader import parse_inp
from tests.axes import hints_by_code, watched
from tests.hydraulics.random_networks import random_inp


def test_arrays_have_the_shapes_of_their_types():
    model = Model(network := parse_inp(random_inp(0, "manning")))
    junctions, nodes, devices = network.junction_count, len(network.node_ids), model._layout.devices
    sizes = {"link": len(network.link_ids), "node": nodes, "junction": junctions, "source": nodes - junctions}
    sizes |= {"device": len(devices), "regulator": devices.regulators, "factor": len(network.patterns) + 1}
    assert len(set(sizes.values())) == len(sizes)

    def heads(p):
        return model.simulate(p, schedule=random_schedule(network, 0)).head

    with watched(hints := hints_by_code("hydraulics.")) as calls:
        jax.jit(lambda p: jax.jvp(heads, (p,), (p,))).lower(jax.tree.map(np.asarray, model.parameters))
    for code, arrays in calls:
        for axes, shape in arrays:
            pairs = zip(axes[::-1], shape[::-1], strict=False)  # a record or a batch has more axes in front
            assert all(size in (sizes.get(axis, size), 0, 1) for axis, size in pairs), (code, axes, shape)
    assert len({code for code, arrays in calls if arrays}) > 0.8 * len(hints) > 50
