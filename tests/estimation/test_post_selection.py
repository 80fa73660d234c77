"""Records from which the shots were discarded in which certain detectors fired."""

import itertools

import numpy as np
import pytest
import stim

from driftdem import InputError, estimate, load_rates, predict, save_rates, to_dem
from driftdem.cli.main import run
from driftdem.structure.find import find_structure
from driftdem.structure.selection import conditioned, selected_detectors

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")


def kept(circuit, detectors, shots):
    events = circuit.compile_detector_sampler(seed=1).sample(shots)
    return events[~events[:, detectors].any(axis=1)]


def outcomes(errors, size):
    """The exact chance of each syndrome, from (detectors, p) of independent errors."""
    chance = np.eye(1 << size)[0]
    for detectors, p in errors:
        flipped = np.arange(1 << size) ^ sum(1 << d for d in detectors)
        chance = (1 - p) * chance + p * chance[flipped]
    return chance


@pytest.mark.parametrize("seed", range(8))
def test_the_conditioned_model_is_exact_to_second_order(seed):
    rng, size = np.random.default_rng(seed), 7
    sets = [*itertools.combinations(range(size), 1), *itertools.combinations(range(size), 2)]
    chosen, scales = rng.choice(len(sets), 16, replace=False), rng.uniform(0.5, 2, 16)
    silent = rng.choice(size, 2, replace=False)

    def error(p):
        errors = [(sets[k], p * scale) for k, scale in zip(chosen, scales, strict=True)]
        lines = (f"error({p}) " + " ".join(f"D{d}" for d in ds) for ds, p in errors)
        dem = stim.DetectorErrorModel("\n".join([*lines, f"detector D{size - 1}"]))
        s = conditioned(find_structure(dem), silent)
        rows = zip(s.mechanisms.detectors, s.prior[s.mechanisms.owner], strict=True)
        found = outcomes([(row[row >= 0], p) for row, p in rows], size)
        exact = outcomes(errors, size) * (np.arange(1 << size) & (1 << silent).sum() == 0)
        return abs(found - exact / exact.sum()).sum()

    assert error(1e-3) < error(1e-2) / 500 + 1e-12  # third order; without the pairs it is second


@pytest.mark.parametrize("options", [{}, {"method": "static"}], ids=str)
def test_rates_of_kept_shots_are_the_true_ones(memory, symptoms, options):
    truth, selected = memory(rounds=5, p=0.006), [0, 1, 2, 3, 5, 20]
    rates = estimate(
        memory(rounds=5, p=0.002), kept(truth, selected, 150_000), post_selected=selected, **options
    )
    assert rates.info["post_selected"] == selected
    assert rates.info["warning_kinds"] == ["post_selected"]
    found = symptoms(to_dem(rates), observables=False)
    assert not {f"D{d}" for d in selected} & set(itertools.chain(*found))
    true = symptoms(truth.detector_error_model(), observables=False)
    ratios = np.array([found[key] / p for key, p in true.items() if key in found and p > 0.005])
    assert len(ratios) > 50
    assert np.quantile(abs(ratios - 1), 0.9) < 0.12 and ratios.mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("selected", ["D0-D3", "D2399", "D203 D211"])
def test_a_long_loop_stays_a_loop(memory, selected):
    whole = find_structure(memory(rounds=300))
    s = conditioned(whole, selected)
    assert s.num_detectors == whole.num_detectors and sum(x.repeats for x in s.loops) > 280

    def symptoms(s):
        return {tuple(d for d in row if d >= 0) for row in s.mechanisms.detectors.tolist()}

    untouched = {x for x in symptoms(whole) if not set(x) & set(s.post_selected)}
    assert untouched <= symptoms(s)
    assert all(len(x) <= 2 and not set(x) & set(s.post_selected) for x in symptoms(s) - untouched)


@pytest.mark.parametrize("rounds", [5, 150])
def test_a_selection_that_was_not_named_is_recognised(memory, rounds):
    circuit = memory(rounds=rounds)
    info = estimate(circuit, kept(circuit, [0, 1, 2, 3, 6], 5000), method="static").info
    assert info["warnings"][0].startswith("D0-D3,D6 never fired")
    assert info["warning_kinds"] == ["post_selected"]


def test_the_command_and_the_file_keep_the_selection(memory, shuffled, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit = shuffled(memory(rounds=8))
    circuit.to_file("c.stim")
    np.save("e.npy", events := kept(circuit, [4, 5, 9], 3000))
    line = "estimate --circuit c.stim --in e.npy --method static --pairs_only --out r.parquet"
    assert run([*line.split(), "--post_selected", "D4-D5", "9"]) == 0
    save_rates(load_rates("r.parquet"), "again.parquet")
    rates = load_rates("again.parquet")
    assert not {"D4", "D5", "D9"} & set(" ".join(rates.labels).split())
    assert len(predict(rates, events)) == len(events)
    with pytest.raises(InputError, match="post-selected on D4-D5,D9, but D9 fired"):
        predict(rates, kept(circuit, [4, 5], 3000))


def test_what_cannot_be_estimated_is_refused(memory):
    circuit = memory(rounds=2)
    with pytest.raises(InputError, match="every mechanism flips a post-selected detector"):
        estimate(circuit, np.zeros((500, 16), bool), post_selected=range(16))
    with pytest.raises(InputError, match="but D1 fired"):
        estimate(circuit, kept(circuit, [0], 500), post_selected=[0, 1])


def test_detectors_are_named_as_people_write_them():
    mask = np.isin(np.arange(9), [0, 1, 2, 7])
    for way in "D0-D2,D7", " 0 - 2; d7,", ["0-2", 7], np.array([7, 0, 1, 2, 2]), mask, "0\u20132 7":
        assert selected_detectors(way, 9) == [0, 1, 2, 7]
    assert selected_detectors(3, 9) == [3]
    for bad in "D9", "5-2", "L0", [-1], [1.5], mask[1:], None, "D" + "9" * 40:
        with pytest.raises(InputError, match="post-select"):
            selected_detectors(bad, 9)


def test_cultivation_is_not_blamed_on_a_qubit(data):
    circuit = stim.Circuit.from_file(data / "circuits" / "cultivation_d3.stim")
    events = kept(circuit, range(10), 30_000)
    (unnamed,) = estimate(circuit, events, method="static").info["warnings"]
    assert unnamed.startswith("D0-D9 never fired") and "look post-selected" in unnamed
    (nothing,) = estimate(circuit, events[~events.any(axis=1)], method="static").info["warnings"]
    assert "post-selected on every detector" in nothing
