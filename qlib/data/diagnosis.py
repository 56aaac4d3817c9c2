"""Is a stream of arrivals Poisson?"""

import math
from typing import Any

import numpy as np

from ..drawing.style import subplots
from ..numerics.arrays import Array
from ..simulation.tables import ShownAsTable, Table
from .notices import resolution

_FEW, _LAGS, _ERRORS = 100, 20, 4  # a departure counts once it passes four standard errors


class Diagnosis(ShownAsTable):
    """How a log differs from a Poisson stream, for which ``scv`` and each dispersion are 1 and correlations are 0.

    ``autocorrelation[k]`` is that of gaps k + 1 apart. ``dispersion`` is the variance over the mean of the counts in
    windows of the lengths ``scales``. ``local_dispersion`` takes the variance from neighbouring windows only, so that a
    slow change of rate hardly enters. ``findings`` maps "too_few", "rounded", "varying_rate", "bursty" and "regular",
    where they apply, to a sentence.
    """

    def __init__(self, arrivals: Array, gaps: Array) -> None:
        self._gaps, span = gaps, arrivals[-1]
        centred = gaps - gaps.mean()
        self.scv = float(gaps.var() / gaps.mean() ** 2)
        lags = range(1, min(_LAGS, len(gaps) - 1) + 1)
        spread = centred @ centred if self.scv > 1e-20 else math.inf
        self.autocorrelation = np.array([centred[k:] @ centred[:-k] / spread for k in lags])
        self.resolution = resolution(gaps)
        shortest = max(gaps.mean(), self.resolution)
        self.scales = np.geomspace(shortest, max(shortest, span / 48), 12 if span > 96 * shortest else 1)
        if self.resolution:  # or some windows would hold one more tick of the clock than others
            self.scales = np.unique(np.round(self.scales / self.resolution)) * self.resolution
        counts = [np.bincount(((arrivals + self.resolution / 2) // scale).astype(int))[:-1] for scale in self.scales]
        self._windows = np.array([len(row) for row in counts])
        self.dispersion = np.array([row.var(ddof=1) / row.mean() if len(row) > 1 else 1.0 for row in counts])
        self.local_dispersion = np.array(
            [(np.diff(row) ** 2).mean() / 2 / row.mean() if len(row) > 1 else 1.0 for row in counts]
        )
        self.findings = self._findings()

    @property
    def looks_poisson(self) -> bool:
        """Whether nothing was found. That is evidence, not proof."""
        return not self.findings

    def _findings(self) -> dict[str, str]:
        found, gaps = {}, self._gaps
        if len(gaps) < _FEW:
            return {"too_few": f"{len(gaps) + 1} arrivals are too few to tell one kind of stream from another."}
        if self.resolution > gaps.mean() / 4 and self.scv > 1e-20:
            found["rounded"] = (
                f"Times are rounded to {self.resolution:g} s, and {np.mean(gaps == 0):.0%} of the gaps are 0. "
                "That distorts the gaps: trust only the dispersion."
            )
        margin = np.exp(_ERRORS * np.sqrt(3 / self._windows) + 0.05)
        varying = self.dispersion[-1] > max(2 * self.local_dispersion[-1], margin[-1])
        if varying:
            found["varying_rate"] = "The rate changes slowly. Look at one steady stretch, or detrend, before fitting."
        # A steep enough change shows between long neighbouring windows too.
        short = self.scales <= (self.scales[-1] / 15 if varying else math.inf)
        if (self.local_dispersion > margin)[short].any():
            most = self.local_dispersion[short].max()
            found["bursty"] = f"Arrivals come in bursts: counts vary up to {most:.3g} times as much as Poisson counts."
        elif (self.local_dispersion < 1 / margin).any():
            found["regular"] = "Arrivals are more regular than Poisson, so Poisson models will overstate the wait."
        return found

    def _table(self) -> Table:
        rows = [("scv of gaps", f"{self.scv:.3g}", "1")]
        rows += [("correlation of successive gaps", f"{value:.3f}", "0") for value in self.autocorrelation[:1]]
        for index in sorted({0, len(self.scales) // 2, len(self.scales) - 1}):
            rows.append((f"dispersion over {self.scales[index]:,.4g} s", f"{self.dispersion[index]:.3g}", "1"))
        notes = list(self.findings.values()) or ["Nothing here tells these arrivals from a Poisson stream."]
        return Table(f"{len(self._gaps) + 1:,} arrivals", ("measure", "log", "Poisson"), rows, notes)

    def plot(self, axes: Any = None) -> Any:
        """Draw the gaps' tail, their correlation and the dispersion on three Axes, and return those."""
        tail, memory, spread = axes = subplots(1, 3, height=2.8) if axes is None else axes
        shares = np.geomspace(1, 1 / len(self._gaps), 150)
        tail.semilogy(np.quantile(self._gaps, 1 - shares), shares, label="log")
        tail.semilogy(-np.log(shares) * self._gaps.mean(), shares, "k--", linewidth=1, label="Poisson")
        tail.set(xlabel="gap (s)", ylabel="share longer")
        memory.bar(np.arange(1, len(self.autocorrelation) + 1), self.autocorrelation)
        memory.axhspan(*(side * 2 / math.sqrt(len(self._gaps)) for side in (-1, 1)), color="grey", alpha=0.25)
        memory.set(xlabel="lag", ylabel="correlation of gaps")
        for values, label in (self.dispersion, "overall"), (self.local_dispersion, "local"):
            spread.loglog(self.scales, np.maximum(values, 1e-3), ".-", label=label)
        spread.axhline(1, color="black", linestyle="--", linewidth=1)
        spread.set(xlabel="window (s)", ylabel="dispersion of counts")
        tail.legend(frameon=False)
        spread.legend(frameon=False)
        return axes
