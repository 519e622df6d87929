"""How many leaks there are, where, how large, and how sure that is."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from inverse.findings import Findings
from inverse.progress import Progress, silent
from leakgrad._commands.locate.result import LocateResult
from leakgrad._inputs.arguments import check_seed
from leakgrad._inputs.diagnosis import diagnosed
from leakgrad._inputs.prior import prior_weights
from leakgrad._inputs.sources import FilePath, Inputs, NetworkSource, ReadingsSource
from leakgrad._inputs.threads import on_one_blas_thread
from leakgrad._results.leaks import advice_entry, leak_entry
from networks.errors import InputError
from networks.readings.options import ReadingOptions


@on_one_blas_thread
@diagnosed
def locate(
    network: NetworkSource,
    readings: ReadingsSource,
    baseline: "ReadingsSource | None" = None,
    *,
    method: str = "bayes",
    max_leaks: int | None = None,
    seed: int = 0,
    prior: FilePath | Mapping[str, float] | None = None,
    errors: Mapping[str, float | str] | None = None,
    budget: float | None = None,
    advice: bool = True,
    crs: str | None = None,
    client: Any = None,
    read_options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **options: Any,
) -> LocateResult:
    """Find the leaks that explain the readings; with a baseline, those that are new since then.

    Args:
        network: A network, or the path of an EPANET model.
        readings, baseline: Readings, a DataFrame, or the path of a file or a folder.
        method: "bayes", "gradient", "pso", "ga", "aco", "classifier" or "angle".
        max_leaks: The most leaks to look for. In a city, the default is for each zone.
        seed: The same seed gives the same result.
        prior: For "bayes", a weight by pipe id, or a table of them. Zero rules a pipe out; the default is one.
        errors: For "bayes", the sizes of errors that are known, and so are not to be learnt from the readings.
        budget: For the other methods, the most seconds to search for.
        advice: For "bayes", whether to work out which logger or hydrant test would best narrow each search area.
        crs: The model's coordinate system, such as "EPSG:27700", so that leaks.geojson is in WGS 84.
        client: A Dask client or a scheduler's address, to share a city's zones, or the work of another method.
        read_options: Keywords for `read_readings`.
        options: The settings of a method other than "bayes".
    """
    if misplaced := options.keys() & vars(ReadingOptions()):
        raise InputError(
            f'"{min(misplaced)}" says how to read the readings. Give it in read_options, or as its own flag.'
        )
    check_seed(seed)
    inputs = Inputs()
    network = inputs.network(network)
    system = inputs.crs(network, crs)
    readings, baseline = inputs.readings(network, readings, baseline, read_options)

    from inverse.effects import checked_sizes  # it loads JAX, which a bad file need not wait for

    settings = {"max_leaks": max_leaks, "errors": checked_sizes(errors) or None, "budget": budget, **options}
    settings = {name: value for name, value in settings.items() if value is not None}
    unrecorded = {} if client is None else {"client": client}
    if prior is not None:
        unrecorded["prior"] = prior_weights(prior, network)
        inputs.record("prior", prior)
    finder = _finder(method, [*settings, *unrecorded])

    progress("Checking the readings against the model", 0)
    doubts = inputs.doubts(network, readings, baseline, on_engine=method == "bayes")
    given = {"seed": seed, "progress": progress, **settings, **unrecorded}
    if method == "bayes":
        from inverse.tasks.city.locate import locate_in_zones

        given |= {"advice": advice and not doubts, "doubted": {name for each in doubts for name in each["sensors"]}}
        findings, steps = locate_in_zones(network, readings, baseline, search=finder, **given)
    else:
        findings, steps = finder(network, readings, baseline, **given), {}
    leaks = [
        leak_entry(leak, network) | {"advice": [*map(advice_entry, steps[at])] if at in steps else None}
        for at, leak in enumerate(findings.leaks)
    ]
    details = dict(findings.details)
    inputs.assumptions += details.pop("assumptions", ())
    first, last = readings.stamp(readings.times[0]), readings.stamp(readings.times[-1])
    body = {
        "method": findings.method,
        "leaks": leaks,
        "period": {"first": first, "last": last, "has_baseline": baseline is not None},
        "sensors": readings.names,
        "doubts": doubts,
        "crs": system,
        "details": details,
    }
    settings = {"method": method, **settings} | ({} if advice else {"advice": False})
    return inputs.result(
        LocateResult, body, warnings=findings.warnings, seed=seed, settings=settings, _findings=findings
    )


def _finder(method: str, settings: Sequence[str]) -> Callable[..., Findings]:
    if method == "bayes":
        if foreign := [name for name in settings if name not in ("max_leaks", "errors", "prior", "client")]:
            raise InputError(f'The method bayes has no setting "{foreign[0]}". Leave it out, or give a --method.')
        from inverse.tasks.locate import locate_leaks

        return locate_leaks

    from inverse.methods import METHODS

    if method not in METHODS:
        raise InputError(f'There is no method "{method}". Give one of bayes, {", ".join(METHODS)}.')
    if "prior" in settings or "errors" in settings:
        raise InputError(f"--prior and --error are for the method bayes. Leave them out with {method}.")
    return METHODS[method]
