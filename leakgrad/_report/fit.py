"""Measured against modelled readings."""

from collections.abc import Mapping

import numpy as np
from markupsafe import Markup

from leakgrad._report.charts import COLOURS, GREY, Series, line_chart
from leakgrad._report.page import render_part, sensor_on_map
from leakgrad._results.wording import Wording
from networks.model import Floats
from networks.readings.table import Readings

_SHOWN_AT_FIRST = 6
_MOST_CHARTS = 150


def fit_charts(readings: Readings, modelled: Mapping[str, Floats], words: Wording) -> Markup:
    """A chart for each sensor, the worst fit first. `modelled` maps labels to [time, sensor]; its last is judged."""
    errors = list(modelled.values())[-1] - readings.values
    counts = np.isfinite(errors).sum(axis=0)
    misfit = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(counts, 1))
    judged = sorted(np.flatnonzero(counts).tolist(), key=lambda at: (readings.sensors[at].kind != "flow", -misfit[at]))
    colours = dict(zip(reversed(list(modelled)), (COLOURS[1], COLOURS[0], *COLOURS[2:]), strict=False))
    legend = [{"label": "Measured", "style": "dots", "colour": GREY}]
    legend += [{"label": label, "style": "line", "colour": colours[label]} for label in modelled]

    def chart(at: int) -> Markup:
        sensor = readings.sensors[at]
        unit, factor = words.unit(sensor.quantity)
        series = [Series("Measured", readings.times, readings.values[:, at] / factor, "dots", GREY)]
        for label, values in modelled.items():
            known = np.isfinite(values[:, at])
            series.append(Series(label, readings.times[known], values[known, at] / factor, colour=colours[label]))
        title = Markup("{} at {}").format(sensor.kind.capitalize(), sensor_on_map(sensor.kind, sensor.id))
        note = f"{unit}, typically off by {words.quantity(sensor.quantity, round(misfit[at], 9), 2)}"  # not 1e-15
        return line_chart(series, title=title, y_label=note, start=readings.start or "elapsed", legend=False)

    charts = [chart(at) for at in judged[:_MOST_CHARTS]]
    return render_part(
        "parts/fit.html",
        first=charts[:_SHOWN_AT_FIRST],
        rest=charts[_SHOWN_AT_FIRST:],
        left_out=len(judged) - len(charts),
        series=legend,
    )
