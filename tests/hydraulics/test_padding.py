"""Networks of like size share one trace, and padding changes no answer."""

import jax
import numpy as np

from hydraulics import snapshot
from hydraulics.model import Model
from networks.towns import generate_town
from tests.hydraulics.quick import quick_jit


def test_like_networks_share_a_trace_and_keep_their_answers(monkeypatch):
    Model(generate_town(90, 0)).solve()
    model = Model(generate_town(101, 1))
    p = model.parameters.replace(emitter=1e-3 * np.eye(101)[7], extra_demand=2e-3 * np.eye(101)[100])
    unpadded = quick_jit(lambda p: model.solve(p, time=7200))(p)
    monkeypatch.setattr(snapshot, "set_up", None)  # so another trace would fail
    for ours, theirs in zip(*map(jax.tree.leaves, (model.solve(p, time=7200), unpadded)), strict=True):
        assert ours.shape == theirs.shape and ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)
