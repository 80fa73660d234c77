"""Every method, with its defaults, on IBM's gross code. The circuit is in DRIFTDEM_DATA."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import stim

from benchmark.measure import figure, peak_memory, run
from benchmark.records import Records
from benchmark.scale import METHODS
from driftdem.rates.file import load_rates
from driftdem.structure.find import find_structure
from driftdem.validation.results import Row

_CIRCUIT = "circuits/tesseract_bb_144_12_12_r12.stim"
_SHOTS, _UNIFORM = 1 << 16, 0.001
_GROSS_MB, _GROSS_ERROR = 1500, 13  # the most for `auto`; the error is in percent


def gross(records: Records) -> Iterator[Row]:
    if not (path := Path(os.environ.get("DRIFTDEM_DATA", ""), _CIRCUIT)).exists():
        yield figure(f"The gross code: DRIFTDEM_DATA has no {_CIRCUIT}", math.nan, "")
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
        auto = method == "auto"
        yield peak_memory(work, used, **({"at_most": _GROSS_MB} if auto else {}))
        yield figure("Its error", 100 * error, "%", **({"at_most": _GROSS_ERROR} if auto else {}))
