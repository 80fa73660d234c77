"""One chip under many circuits: `transfer`, `estimate --prior` and `compare`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
import stim

from driftdem.chip.transfer import transfer
from driftdem.decoding.predict import predict
from driftdem.dem.export import to_dem
from driftdem.estimation.estimate import estimate
from driftdem.logical.compare import calibration, compare
from driftdem.rates.table import Rates
from driftdem.simulate.library import memory, miscalibrated, record
from driftdem.sources.errors import operation_errors
from driftdem.structure.channels import Channel, Operation, rewritten
from driftdem.structure.find import find_structure
from driftdem.validation.records import Dataset, datasets
from driftdem.validation.results import Row, compared, paired, proportion, write
from driftdem.validation.strengths import correlated

_RUNS = re.compile(r"bZ_d3_r(?:03|07|15)|bZ_d5_r(?:03|07)")
_SHORT = 500  # shots of a short record
_PLANTED, _TRIALS = 3.0, 15  # the factor on a gate's noise, and the trials on each run
_DAYS, _PARTS, _PART_SHOTS = 4, 8, 2500  # pairs of simulated days, each in so many parts
_OVERNIGHT, _HOURLY = 0.3, 0.5  # standard deviations of the logarithm of an operation's noise


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Write transfer.csv."""
    runs = [x for x in datasets(data and data / "campaign") if _RUNS.search(x.name) and not quick]
    write(out / "transfer.csv", _round_counts(runs), _comparisons(runs), _next_day(quick))


def _round_counts(runs: list[Dataset]) -> Iterator[Row]:
    """Failures of correlated matching, over those with the run's own rates from all its shots."""
    patches = defaultdict(list)
    for x in runs:
        patches[re.sub(r"_r\d+", "", x.name)].append((x, estimate(x.circuit, x.events)))
    for fitted in patches.values():
        for (source, earlier), (x, own) in permutations(fitted, 2):
            packed = x.events.block(0, x.events.shots)
            models = {
                "own rates": own,
                "transferred": transfer(earlier, x.circuit),
                "short record with prior": estimate(x.circuit, packed[-_SHORT:], prior=earlier),
                "short record alone": estimate(x.circuit, packed[-_SHORT:]),
            }
            guesses = {name: correlated(to_dem(rates), packed) for name, rates in models.items()}
            yield from compared(x.name, x.flips, guesses, source=source.name)


def _comparisons(runs: list[Dataset]) -> Iterator[Row]:
    """Two random halves of a run, each in its order, with or without a worse gate in the second."""
    rng, named, grouped, alone, listed = np.random.default_rng(0), [], [], [], []
    for x in (x for x in runs if "r07" in x.name):
        packed, s = x.events.block(0, x.events.shots), find_structure(x.circuit)
        errors = operation_errors(s)
        gates = [o for o in errors.operations if len(o.qubits) == 2] if errors else []
        for _ in range(_TRIALS):
            half, gate = rng.random(len(packed)) < 0.5, gates[rng.integers(len(gates))]
            sampler = _extra(x.circuit, gate).compile_detector_sampler(
                seed=int(rng.integers(1 << 30))
            )
            planted = packed[half] ^ sampler.sample(int(half.sum()), bit_packed=True)
            before, same, worse = (
                estimate(s, events, method="static")
                for events in (packed[~half], packed[half], planted)
            )
            changes = compare(before, worse, effort=0.1)["changes"]
            group = [y for c in changes[:1] for y in (c, *c["alike"]) if not y["pauli"]]
            first = [(y["operation"], tuple(y["qubits"])) for y in group]
            named.append(first[:1] == [gate])
            grouped.append(gate in first)
            alone.append(len(changes) == 1)
            listed.append(compare(before, same, effort=0.1)["changed"])
    if named:
        yield proportion("planted gate", "named first", named)
        yield proportion("planted gate", "in the group that is named first", grouped)
        yield proportion("planted gate", "one change listed", alone)
        yield proportion("no change", "anything listed", listed)


def _extra(circuit: stim.Circuit, gate: Operation) -> stim.Circuit:
    """The circuit whose only noise is what the fault adds."""

    def spell(channel: Channel, operation: Operation) -> str:
        return channel.text(_PLANTED - 1 if operation == gate else 0)

    return stim.Circuit(rewritten(circuit, spell))


def _next_day(quick: bool) -> Iterator[Row]:
    """A simulated chip that moves overnight and from hour to hour, with each way to decode it."""
    stated, rng = memory(3, 6, 0.004), np.random.default_rng(0)
    failed: defaultdict[str, list[np.ndarray]] = defaultdict(list)
    for day in range(1 if quick else _DAYS):
        chip = miscalibrated(stated, day)
        (yesterday, _), (today, flips) = (_day(chip, rng, quick) for _ in range(2))
        earlier = estimate(stated, yesterday)
        guesses = {
            "today's shots with prior": _decoded(estimate(stated, today, prior=earlier), today),
            "today's shots alone": _decoded(estimate(stated, today), today),
            "first shots with prior": _decoded(
                estimate(stated, today[:_SHORT], prior=earlier), today, -1
            ),
            "transferred": _decoded(transfer(earlier, stated), today),
            "yesterday's last shot": _decoded(earlier, today, -1),
            "guessed noise": _decoded(calibration(stated), today),
        }
        for name, guess in guesses.items():
            failed[name].append((guess != flips).any(axis=1))
    joined = {name: np.concatenate(x) for name, x in failed.items()}
    first = next(iter(joined.values()))
    return (paired("the next day", name, x, first) for name, x in joined.items())


def _day(
    chip: stim.Circuit, rng: np.random.Generator, quick: bool
) -> tuple[np.ndarray, np.ndarray]:
    def moved(circuit: stim.Circuit, width: float) -> stim.Circuit:
        factors: defaultdict[Operation, float] = defaultdict(lambda: rng.lognormal(0, width))
        return stim.Circuit(rewritten(circuit, lambda channel, o: channel.text(factors[o])))

    chip = moved(chip, _OVERNIGHT)
    parts = [(moved(chip, _HOURLY), _PART_SHOTS) for _ in range(1 if quick else _PARTS)]
    return record(parts, int(rng.integers(1 << 30)))


def _decoded(rates: Rates, events: np.ndarray, shot: int | None = None) -> np.ndarray:
    return predict(rates, events, decoder="correlated", shot=shot)
