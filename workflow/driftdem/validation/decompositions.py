"""Our decompositions of hyperedges against stim's own, on CX, CZ and XZZX surface codes."""

from collections.abc import Iterator
from pathlib import Path

import pymatching
import stim

from driftdem.decoding.decoders import compiler
from driftdem.simulate.library import memory, sampled, with_cz
from driftdem.structure.generic import with_generic_noise
from driftdem.structure.writer import DemWriter
from driftdem.validation.results import Row, compared, write


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    cases = {
        "CX, d = 3, p = 0.001": (memory(3, 9, 0.001), 500_000),
        "CX, d = 5, p = 0.004": (memory(5, 5, 0.004), 100_000),
        "CZ, d = 3, p = 0.001": (with_cz(3, 6, 0.001), 500_000),
        "CZ, d = 3, p = 0.006": (with_cz(3, 6, 0.006), 100_000),
        "CZ, d = 5, p = 0.004": (with_cz(5, 5, 0.004), 100_000),
    }
    for path in sorted(data.glob("sycamore/*_d3_*/circuit_ideal.stim")) if data else []:
        quiet = with_generic_noise(stim.Circuit.from_file(path))
        cases[f"XZZX, {path.parent.name}, generic noise"] = quiet, 100_000
        noisy = stim.Circuit.from_file(path.with_name("circuit_noisy.stim"))
        cases[f"XZZX, {path.parent.name}, its own noise"] = noisy, 30_000
    rows = (
        decompositions(name, circuit, 1000 if quick else shots)
        for name, (circuit, shots) in list(cases.items())[: 1 if quick else None]
    )
    write(out / "decompositions.csv", *rows)


def decompositions(case: str, circuit: stim.Circuit, shots: int) -> Iterator[Row]:
    """PyMatching on stim's DEM and on our export, and our own decoder, on the same shots."""
    model, events, flips = sampled(circuit, shots)
    stims = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    for decoder in "matching", "correlated":
        ways = {}
        for name, dem in ("stim", stims), ("export", DemWriter(model.structure).dem(model)):
            correlated = decoder == "correlated"
            ways[name] = pymatching.Matching(dem, enable_correlations=correlated).decode_batch(
                events,
                bit_packed_shots=True,
                bit_packed_predictions=True,
                enable_correlations=correlated,
            )
        ways["predict"] = compiler(model.structure, decoder)(model)(events)
        yield from compared(case, flips, ways, decoder=decoder)
