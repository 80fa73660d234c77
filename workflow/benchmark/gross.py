"""Every method, with its defaults, on IBM's gross code. The circuit is in DRIFTDEM_DATA."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import stim

from benchmark.measure import Result, duration, run
from benchmark.records import Records
from benchmark.scale import METHODS
from driftdem.rates.file import load_rates
from driftdem.structure.find import find_structure

_CIRCUIT = "circuits/tesseract_bb_144_12_12_r12.stim"
_SHOTS, _UNIFORM = 1 << 16, 0.001
_MOST_BYTES, _MOST_ERROR = 1.5e9, 0.13  # for `auto`; release 1 had that error


def gross(records: Records) -> Iterator[Result]:
    if not (path := Path(os.environ.get("DRIFTDEM_DATA", ""), _CIRCUIT)).exists():
        yield Result(f"The gross code: left out, since DRIFTDEM_DATA has no {_CIRCUIT}", "")
        return
    dem = stim.Circuit.from_file(path).detector_error_model(flatten_loops=True)
    model, events, out = (records.folder / f"gross.{end}" for end in ("dem", "b8", "parquet"))
    model.write_text(re.sub(r"error\([^)]*\)", f"error({_UNIFORM})", str(dem)))
    dem.compile_sampler(seed=0).sample(_SHOTS, bit_packed=True)[0].tofile(events)
    s = find_structure(dem)
    truth = dict(zip(map(bytes, s.mechanisms.detectors), s.prior[s.mechanisms.owner], strict=True))
    for method, flags in {"auto": [], **METHODS}.items():
        used = run("driftdem", "estimate", "--dem", model, "--in", events, *flags, "--out", out)
        rates = load_rates(out)
        mechanisms = rates.structure.mechanisms
        found = zip(mechanisms.detectors, rates.snapshot().at(mechanisms), strict=True)
        error = sum(abs(p - truth[bytes(key)]) for key, p in found) / sum(truth.values())
        work = f"`{method}` on the gross code, from a uniform prior"
        figure = f"{used.bytes / 1e6:,.0f} MB, error {error:.1%}"
        target, met = "runs", True
        if method == "auto":
            target = f"under {_MOST_BYTES / 1e6:,.0f} MB and {_MOST_ERROR:.0%}"
            met = bool(used.bytes < _MOST_BYTES and error <= _MOST_ERROR)
        yield Result(work, duration(used.cpu), "", figure, target, met)
