"""Every decoder on random small models that are written as awkwardly as stim allows."""

from functools import reduce
from itertools import product
from operator import xor

import numpy as np
import pymatching
import pytest
import stim

from driftdem import estimate, failures, predict, to_dem
from driftdem.decoding.decoders import compiler
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot

DECODERS = ["matching", "correlated", "belief", "bposd"]
SIZE = 5
SYNDROMES = np.arange(2**SIZE, dtype=np.uint8)[:, None]


def targets(detectors, mask):
    return " ".join([*(f"D{d}" for d in detectors), *(f"L{k}" for k in (0, 1) if mask >> k & 1)])


def decoded(errors, decoder):
    """The prediction for every syndrome. An error is (p, piece, piece, ...)."""
    lines = [f"error({p}) " + " ^ ".join(targets(*x) for x in pieces) for p, *pieces in errors]
    s = find_structure(stim.DetectorErrorModel("\n".join([*lines, "logical_observable L1"])))
    return compiler(s, decoder)(Snapshot.constant(s, s.prior))(SYNDROMES)[:, 0]


def symptom(pieces):
    return reduce(xor, (1 << d for ds, _ in pieces for d in ds), 0), reduce(
        xor, (mask for _, mask in pieces)
    )


def likeliest(errors):
    """By brute force, the observables of the likeliest set of errors behind each syndrome."""
    happened = np.array(list(product([False, True], repeat=len(errors))))
    p = np.array([error[0] for error in errors])
    flips = np.array([symptom(error[1:]) for error in errors])
    syndrome, mask = np.bitwise_xor.reduce(happened[..., None] * flips, axis=1).T
    order = np.argsort(np.where(happened, p, 1 - p).prod(axis=1))
    best = np.zeros(2**SIZE, int)
    best[syndrome[order]] = mask[order]
    return best


def chain(rng):
    """A well-formed model: one path between two boundaries, on which all decoders are exact."""
    edges = [(0,), *((d, d + 1) for d in range(SIZE - 1)), (SIZE - 1,)]
    return [(rng.uniform(0.02, 0.2), (edge, int(rng.integers(4)))) for edge in edges]


def awkward(errors, rng):
    """The same with rarer parallel edges, near certain errors and unseen ones, in any order."""
    errors = list(errors)
    for k, kind in enumerate(rng.integers(4, size=len(errors))):
        p, (edge, mask) = errors[k]
        if kind == 0:
            errors.append((p / 1000, (edge, mask ^ int(rng.integers(1, 4)))))
        elif kind == 1:
            errors[k] = (1 - p, (edge, mask))
        elif kind == 2:
            errors[k] = (p, (edge, mask ^ 1), ((), 1))
    errors += [(rng.choice([0.1, 0.9]), ((), mask)) for mask in (1, 2)]
    return [errors[k] for k in rng.permutation(len(errors))]


@pytest.mark.parametrize("decoder", DECODERS)
def test_the_likeliest_error_is_found_however_the_model_is_written(decoder):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        errors = awkward(chain(rng), rng)
        assert decoded(errors, decoder).tolist() == likeliest(errors).tolist(), seed


@pytest.mark.parametrize("decoder", DECODERS)
def test_hyperedges_decode_alike_whatever_their_order_and_the_spread_of_observables(decoder):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        errors = chain(rng)
        pairs = [(errors[a][1], errors[b][1]) for a, b in [(1, 3), (0, 4), (2, 5)]]
        rates = rng.uniform(0.005, 0.05, 3)
        tidy = [(p, *pair) for p, pair in zip(rates, pairs, strict=True)]
        untidy = [
            (p, (b[0], 0), *([((), m)] if (m := a[1] ^ b[1]) else []), (a[0], 0))
            for p, a, b in tidy
        ]
        expected = decoded(errors + tidy, decoder)
        assert decoded((errors + untidy)[::-1], decoder).tolist() == expected.tolist(), seed


def test_matching_finds_the_likeliest_error_of_any_graph():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        ends = rng.integers(SIZE, size=(3, 2)).tolist()
        errors = {error[1][0]: error for error in chain(rng)}
        for edge in (tuple(sorted({*pair})) for pair in ends):
            errors[edge] = (rng.uniform(0.02, 0.2), (edge, int(rng.integers(4))))
        errors = awkward(errors.values(), rng)
        assert decoded(errors, "matching").tolist() == likeliest(errors).tolist(), seed


REPORTED = {
    "same detectors": "error(0.001) D0\nerror(0.1) D0 L0",
    "first observables": "error(0.001) D0 D1 ^ D2\nerror(0.05) D2 L0\n"
    "error(0.01) D0 D1\nerror(0.01) D0\nerror(0.01) D1",
    "unseen": "error(0.9) L0\nerror(0.01) D0 D1\nerror(0.01) D0\nerror(0.01) D1",
    "both near certain": "error(0.9) D0 L0\nerror(0.8) D0",
    "bare piece": "error(0.05) D0 L0\nerror(0.05) D0 D1\nerror(0.05) D1\nerror(0.05) D2\n"
    "error(0.01) D0 D1 L0 ^ D2 D3 ^ L0",
}


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("name", REPORTED)
def test_reported_models_decode_about_as_well_as_a_look_up_table(name, decoder):
    dem = stim.DetectorErrorModel(REPORTED[name])
    events, flips, _ = dem.compile_sampler(seed=1).sample(4000)
    counts = np.zeros((16, 2))
    np.add.at(counts, (events @ 2 ** np.arange(dem.num_detectors), flips[:, 0] * 1), 1)
    found = failures(
        predict(estimate(dem, events, method="static"), events, decoder=decoder), flips
    )
    assert found.errors <= counts.min(axis=1).sum() + 10


def test_an_exported_model_gives_pymatching_the_likelier_observables():
    # The likelier observables of D2 are those of the hyperedge's piece.
    dem = stim.DetectorErrorModel(
        "error(0.002) D2\nerror(0.1) D0 D1 ^ D2 L0\nerror(0.1) D0 D1\nerror(0.01) D0"
    )
    events = dem.compile_sampler(seed=1).sample(20_000)[0]
    rates = estimate(dem, events, method="static")
    theirs = pymatching.Matching.from_detector_error_model(to_dem(rates)).decode_batch(events)
    assert np.array_equal(theirs, predict(rates, events))
