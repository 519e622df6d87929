"""The papers' formulas, against hand calculations."""

import math

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from inverse.methods.aco import no_leak_appeal
from inverse.methods.ambiguity import allowed_flows, flow_deviations
from inverse.methods.angle import filter_matrix, filter_taps, mean_angles, smoothing_for
from inverse.methods.day import foretold_bias
from inverse.methods.hourly_weights import WEIGHTINGS, adaptive_weights, hourly_consumption
from inverse.methods.merging import confusion_matrix, merge_confused, train
from inverse.methods.pso import global_emitter, swarm_score
from inverse.methods.sparse import LinearFit
from networks.errors import InputError
from networks.readings.table import Readings, Sensor


def test_the_printed_weightings():
    assert WEIGHTINGS["night"].tolist() == [0.2] * 5 + [0] * 19
    assert WEIGHTINGS["flat"].tolist() == [0.04] * 24
    assert (WEIGHTINGS["adaptive"].argmax(), WEIGHTINGS["adaptive"].argmin()) == (4, 7)


def test_adaptive_weights_are_inverse_deviations_of_each_days_shape():
    swing = np.r_[np.tile([0.1, -0.1], 6), np.tile([0.3, -0.3], 6)]
    town = np.array([5 * (1 + swing), 80 * (1 - swing), np.r_[np.nan, np.ones(23)]])
    assert adaptive_weights([town]) == pytest.approx([1.5] * 12 + [0.5] * 12)
    assert adaptive_weights([town, town[:, ::-1]]) == pytest.approx(np.ones(24))
    for useless in (town[:1], np.ones((5, 24))):
        with pytest.raises(InputError):
            adaptive_weights([useless])


def test_a_history_is_averaged_by_the_hour_of_the_clock():
    history = Readings((Sensor("flow", "p", 0),), np.arange(4) * 1800.0, np.array([[1.0], [3], [5], [9]]))
    (town,) = hourly_consumption(history, start_clock=23 * 3600)
    assert (town[0, 23], town[1, 0], np.isfinite(town).sum()) == (2, 7, 2)


def test_the_global_emitter_loses_the_same_volume():
    assert global_emitter(np.array([30, 60, np.nan]), np.sqrt([16, 25, 36])) == 10


def test_the_score_as_printed():
    assert swarm_score(4, 2, np.array([1, -2]), np.array([0, 500])) == pytest.approx(math.exp(-1 / 4) * 0.8)


def test_the_filter():
    taps = filter_taps(20, 50)
    assert (taps[0], taps[-1], taps.sum()) == pytest.approx((49 / 1050, 49 / 1050 + 0.02, 1))
    assert [smoothing_for(lps / 1000) for lps in (25, 26, 100, 150, 151)] == [100, 50, 20, 10, 5]
    assert filter_matrix(3, 1, 2) @ [4, 8, 0] == pytest.approx([7, 2])


def test_angles_are_averaged_over_time():
    sensitivity = np.tile([[1.0, 0, 5], [0, 2, 5]], (2, 1, 1))
    assert np.degrees(mean_angles(np.array([[3.0, 0], [1, 1]]), sensitivity)) == pytest.approx(
        [22.5, 67.5, 22.5], abs=1e-5
    )


def test_a_failing_class_joins_as_few_others_as_it_needs():
    assert confusion_matrix(np.array([0, 0, 1]), np.array([0, 1, 1]), 2).tolist() == [[0.5, 0.5], [0, 1]]
    confusion = np.eye(5)
    confusion[0] = 0.2, 0.15, 0.25, 0.22, 0.18
    assert merge_confused(confusion, 0.5).tolist() == [0, 1, 0, 0, 2]


def test_nodes_that_look_alike_are_merged_and_the_second_classifier_picks_among_them():
    rng, centres = np.random.default_rng(0), np.array([0, 0, 0, 1.5, 50])[:, None, None]
    trained = train(KNeighborsClassifier(25), *(centres + rng.normal(size=(2, 5, 200, 1))))
    assert trained.classes[0] == trained.classes[1] == trained.classes[2] != trained.classes[4]
    assert np.diag(trained.confusion).min() >= 0.5
    far_left, right, far_right = trained.predict_node(np.array([[-2.0], [3], [49]]))
    assert (far_left < 3, right, far_right) == (True, 3, 4)


def test_the_appeal_of_no_leak_is_the_papers_on_its_network():
    assert [no_leak_appeal(expected, 16, 5) for expected in (1, 2)] == pytest.approx([30, 20])


def test_intervals_intersect_over_the_sensors():
    jacobian = np.array([[-0.01, -0.02, -0.01, 0], [-0.005, -0.002, 0, -0.01]])
    low, high = allowed_flows(np.array([-0.3, -0.2]), jacobian, np.array([0.1, 0.1]))
    assert (low[0], high[0]) == pytest.approx((20, 40))  # [20, 40] and [20, 60]
    assert (low <= high).tolist() == [True, False, False, False]


def test_first_order_second_moment():
    # The inverse is [[1, -1], [0, 2]] / 2.
    assert flow_deviations(np.array([[2.0, 1], [0, 1]]), np.array([6.0, 8])) == pytest.approx([5, 8])
    assert flow_deviations(np.array([[1.0, 1, 0], [0, 0, 2]]), np.ones(2)) == pytest.approx([np.inf, np.inf, 0.5])


def test_the_baseline_foretells_an_error_in_step_with_the_model():
    modelled = np.array([[10.0], [20], [30], [40], [25], [90]])
    bias = foretold_bias(modelled, 1 + modelled / 10, np.arange(6) < 4)
    assert bias[4:, 0] == pytest.approx([3.5, 5])


@pytest.mark.parametrize("seed", range(5))
def test_the_linear_choice_finds_the_places_that_made_the_readings(seed):
    rng = np.random.default_rng(seed)
    columns, true = rng.normal(size=(12, 30)) + 2, rng.choice(30, 2, replace=False)
    fit = LinearFit(columns, columns[:, true] @ [1, 2], np.c_[np.arange(30), np.arange(30)])
    assert set(true) in [set(places) for places in fit.choices([[], [0], [1]], 2)]
