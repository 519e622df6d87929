"""The differences that `validate` found, and how they are said."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from leakgrad._commands.validate.agreement import HEAD_TOLERANCE
from leakgrad._results.base import Result
from leakgrad._results.tables import text_table
from leakgrad._results.wording import number
from networks.text import clock, counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ValidateResult(Result):
    """The largest differences from EPANET, for each model."""

    FORMAT = "leakgrad.validate/1"
    _DOCUMENT_NAME = "validate.json"

    @property
    def agrees(self) -> bool:
        """Whether every model was compared, and is within tolerance."""
        return all(model["verdict"] == "agrees" for model in self._document["models"])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each model, with its largest differences and where they are."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["models"]).set_index("model")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each model's largest difference of head."""
        from leakgrad._report.plot import axes_or_new, plain

        ax, heads = axes_or_new(ax), self.to_frame()["head_m"].astype(float) * 1000
        ax.plot(np.maximum(heads.to_numpy(), 1e-9), range(len(heads)), "o")
        ax.axvline(HEAD_TOLERANCE * 1000, color="grey", linestyle="--", label="Tolerance")
        ax.legend(frameon=False)
        ax.set_yticks(range(len(heads)), [plain(name) for name in heads.index])
        ax.set(xscale="log", xlabel="Largest difference of head from EPANET (mm)")
        return ax

    def _summary(self) -> str:
        def cells(model: Mapping[str, Any]) -> list[str]:
            if model["head_m"] is None:
                return ["-"] * 5
            return [
                f"{model['times_compared']:,} of {model['times']:,}",
                f"{number(model['head_m'] * 1000, 2)} mm",
                f"{model['head_node']} at {clock(model['head_time_s'])}",
                f"{number(model['flow_lps'], 2)} L/s",
                f"{model['flow_link']} at {clock(model['flow_time_s'])}",
            ]

        rows = [[model["model"], model["verdict"], *cells(model)] for model in self._document["models"]]
        table = text_table(["Model", "Verdict", "Times", "Head differs by", "Where", "Flow differs by", "Where"], rows)
        agreeing = sum(row[1] == "agrees" for row in rows)
        return (
            f"{table}\n\nAgreement with EPANET: {agreeing} of {counted(len(rows), 'model')}. "
            "The tolerance is 1 mm of head, and 0.01 L/s plus 0.01% of the largest flow."
        )
