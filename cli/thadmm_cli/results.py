"""Estimates as a table, as CSV or as JSON Lines, and what the user should know of them."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from thadmm_cli.console import as_flags, counted

if TYPE_CHECKING:
    from thadmm import Estimate

TABLE, CSV, JSON_LINES = "a table", "CSV", "JSON Lines"

# The order of CSV, to which columns are only ever appended, and each column's format in a table.
_STYLES = {
    "snapshot": "d",
    "angle_deg": ".2f",
    "std_deg": ".2f",
    "amplitude": ".4g",
    "phase_deg": ".1f",
    "snr_db": ".1f",
    "residual_db": ".1f",
    "status": "s",
    "elevation_deg": ".2f",
    "elevation_std_deg": ".2f",
}

_CROWDED = (
    "these targets leave more than noise and array error explain; it may hold more than "
    "`max_targets`, or the array may need a `calibration`"
)


@dataclass
class Report:
    """Turns estimates into lines, and counts them on the way."""

    form: str
    model: str
    planar: bool
    snapshots: int = 0
    targets: int = 0
    # For each remark, the first snapshot that it applies to, and how many do.
    _remarks: dict[tuple[str, str], list[int]] = field(default_factory=dict)
    _hidden: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        names = [name for name in _STYLES if self.planar or not name.startswith("elevation")]
        if self.planar and self.form == TABLE:  # People want the two angles side by side.
            names = [*names[:3], *names[-2:], *names[3:-2]]
        self._widths = {name: max(len(name) + 1, 12) for name in names}

    def lines(self, found: "Estimate") -> Iterator[str]:
        """The next snapshot's lines, after the header if it is the first."""
        if not self.snapshots and self.form != JSON_LINES:
            yield self._line({name: name for name in self._widths})
        if self.form == JSON_LINES:
            yield json.dumps({"model": self.model, **found.to_dict()})
        else:
            yield from map(self._line, _rows(self.snapshots, found))
        self._count(found)

    def count_hidden(self, levels_db: Iterable[float]) -> None:
        """Take note of `Estimator.hidden_db` for the snapshots that come next."""
        from thadmm.estimation.hidden import hidden_advice

        for snapshot, level in enumerate(levels_db, self.snapshots):
            if not math.isnan(level):
                self._hidden = self._hidden or ("a target may be hidden", hidden_advice(level))
                self._remarks.setdefault(self._hidden, [snapshot, 0])[1] += 1

    def remarks(self) -> Iterator[str]:
        """Why snapshots are empty, and that others hold more than was reported."""
        for (what, why), (first, count) in self._remarks.items():
            which = f"Snapshot {first}"
            if count > 1:
                which += f" and {counted(count - 1, 'other')}"
            yield as_flags(f"{which} ({what}): {why}.")

    def _count(self, found: "Estimate") -> None:
        count = len(found.angles_deg)
        if not count or found.status == "crowded":
            remark = ("no target", found.why_empty) if found.why_empty else ("crowded", _CROWDED)
            self._remarks.setdefault(remark, [self.snapshots, 0])[1] += 1
        self.snapshots += 1
        self.targets += count

    def _line(self, row: dict[str, Any]) -> str:
        if self.form == CSV:
            return ",".join(_cell(row.get(name), ".10g", "") for name in self._widths)
        return "".join(
            " " + _cell(row.get(name), _STYLES[name], "-").rjust(width - 1)
            for name, width in self._widths.items()
        )


def _cell(value: float | str | None, style: str, missing: str) -> str:
    if isinstance(value, str):
        return value
    return missing if value is None or math.isnan(value) else format(value, style)


def _rows(index: int, found: "Estimate") -> Iterator[dict[str, Any]]:
    """A row per target. A snapshot without any gets one too, so that none goes missing."""
    common = {"snapshot": index, "residual_db": found.residual_db, "status": found.status}
    if not len(found.angles_deg):
        yield common
    for k, amplitude in enumerate(found.amplitudes.tolist()):
        row = common | {
            "angle_deg": found.angles_deg[k],
            "std_deg": found.std_deg[k],
            "amplitude": abs(amplitude),
            "phase_deg": math.degrees(math.atan2(amplitude.imag, amplitude.real)),
            "snr_db": found.snr_db[k],
        }
        if found.elevations_deg is not None and found.elevation_std_deg is not None:
            row["elevation_deg"] = found.elevations_deg[k]
            row["elevation_std_deg"] = found.elevation_std_deg[k]
        yield row
