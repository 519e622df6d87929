import pytest

# What `pytest -m quick` runs: each layer's tests that compile little or nothing.
QUICK = (
    "tests/networks/",
    "tests/hydraulics/test_elimination.py",
    "tests/hydraulics/test_parity.py::test_first_instant[Net3]",
    "tests/hydraulics/test_arguments.py::test_values_go_by_id",
    "tests/hydraulics/test_arguments.py::test_an_invalid_value_is_named",
    "tests/inverse/test_engine.py",
    "tests/leakgrad/test_files.py",
    "tests/leakgrad/test_promises.py",
    "tests/leakgrad/test_wording.py",
)
# What only `pytest -m slow` runs, so that the rest stay within CI's time. Most have a quicker sibling.
SLOW = (
    "tests/hydraulics/test_cluster.py::test_a_worker_that_is_killed_midway_loses_nothing",
    "tests/hydraulics/test_derivatives.py::test_every_parameter_and_element[darcy]",
    "tests/hydraulics/test_derivatives.py::test_every_parameter_and_element[manning]",
    "tests/hydraulics/test_derivatives.py::test_head_at_hour_20_after_the_pumps_have_switched[L-TOWN-n1]",
    "tests/hydraulics/test_derivatives.py::test_hessian_vector_product",
    "tests/hydraulics/test_parity.py::test_random_elements_units_controls_and_rules[darcy]",
    "tests/hydraulics/test_parity.py::test_random_elements_units_controls_and_rules[manning]",
    "tests/hydraulics/test_properties.py::test_a_batch_of_runs_equals_its_scenarios",
    "tests/hydraulics/test_properties.py::test_names_and_order_change_nothing",
    "tests/hydraulics/test_properties.py::test_nested_batches_equal_their_scenarios",
    "tests/hydraulics/test_runtime.py::test_the_cache_is_used_and_only_costs_time_when_it_is_broken",
    "tests/hydraulics/test_schedule.py::test_a_run_in_two_parts_has_the_values_and_the_derivatives_of_the_whole",
    "tests/inverse/test_calibration.py::test_roughness_is_found_though_rules_make_up_for_it",
    "tests/inverse/test_city.py::test_a_city_is_watched_under_one_numbering",
    "tests/inverse/test_city.py::test_dask_gives_the_same_answer",
    "tests/inverse/test_city.py::test_each_zone_on_its_edges_gives_what_epanet_gave_for_the_city[True]",
    "tests/inverse/test_lessons.py::test_the_noise_of_a_steady_logger_is_not_taken_for_a_wrong_clock",
    "tests/inverse/test_locate.py::test_a_step_test_tells_the_district_from_the_inflow_alone",
    "tests/inverse/test_locate.py::test_areas_and_intervals_hold_with_less",
    "tests/inverse/test_placement.py::test_information_beats_loggers_chosen_at_random_and_each_one_helps",
    "tests/inverse/test_switching.py",
    "tests/monitor/test_watching.py::test_a_logger_that_joins_later_is_taken_in",
    "tests/test_examples.py::test_example_runs[dask_sweep]",
    "tests/test_examples.py::test_example_runs[own_objective]",
)


def pytest_itemcollected(item):
    if item.nodeid.startswith(SLOW):
        item.add_marker("slow")
    if item.nodeid.startswith(QUICK):
        item.add_marker("quick")


@pytest.fixture(scope="module")
def dask_client():
    """A real cluster: two worker processes on loopback. It uses CPU even when idle, so no module keeps another's."""
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client
