import re
from datetime import datetime

import numpy as np
import pytest

from driftdem.reporting.maps import ChipMap, Paint, painted
from driftdem.reporting.names import Times
from driftdem.reporting.page import changed_places
from driftdem.reporting.sentences import changes, sentences


def operation(name, *qubits, **more):
    points = [[q, 0] for q in qubits]
    return {"operation": name, "qubits": list(qubits), "coordinates": points, **more}


def source(name="M", *qubits, **more):
    return operation(name, *qubits, alike=[], probability=1.0, factor=None, p=None) | more


def found(*sources, **event):
    event = {"kind": "step", "start": 500, "factor": 1.5, "p_value": 1e-9} | event
    event |= {"detectors": [4], "coordinates": [[2, 0]], "sources": list(sources)}
    whole = {"drift": True, "p_value": 1e-9, "detectors": [], "untested": [], "unmodelled": []}
    whole["warnings"] = []
    return whole | {"events": [event], "lines": []}


def told(*sources, **event):
    return changes(found(*sources, **event), Times("shots"))[0]


def test_words_agree_with_their_numbers_and_with_the_detections():
    rng = np.random.default_rng(0)
    asserted = 0
    for _ in range(2000):
        before, after = (float(x) for x in rng.choice([0, 1e-9, *10 ** rng.uniform(-4, -1, 4)], 2))
        entry = source("CZ", 1, 2, p=after, factor=after / before if before else None)
        entry |= {"before": before} if rng.random() < 0.5 else {}
        text = told(entry, kind=rng.choice(["step", "burst", "ramp"]), factor=rng.choice([0.6, 2]))
        assert not re.search(r"100% better|to 0\)|inf|nan", text)
        if re.search("got .*(worse|better)", text):
            asserted += 1
            assert ("worse" in text) == (after > before) == ("Detections rise" in text)
    assert asserted > 500


def test_nothing_gets_better_in_a_burst():
    text = told(source("all", factor=3.0), source("idle", factor=0.0), kind="burst", end=600)
    assert "the whole chip got 3.0 times worse" in text and "idle" not in text


@pytest.mark.parametrize("state", ["dead", "stuck", "inverted"])
def test_a_broken_part_is_named_in_that_word_with_its_times(state):
    entry = source("M", 2, state=state, p=0.5, before=0.01)
    assert f"the readout of qubit 2 (2, 0) is {state} from shot 500 on" in told(entry, factor=0.5)
    assert f"was {state} from shot 500 to 900" in told(entry, kind="burst", end=900)
    assert f"is {state} from the start" in told(entry, kind="steady", start=0)


def test_a_part_that_recovers_is_not_said_to_stay_dead():
    both = found(source("M", 2, state="dead", p=0.5, before=0.01))
    both["events"] += found(source("M", 2, p=0.01, before=0.5, state="dead"), start=800)["events"]
    broke, recovered = changes(both, Times("shots"))
    assert "was dead from shot 500 to 800" in broke and "50 times better" in recovered
    assert "near D4 (2, 0) was dead until shot 500" in told(state="dead", recovers=True)


def test_an_unknown_cause_is_said_and_marked_where_it_was_seen():
    unknown = found(explained=False) | {"warnings": ["nothing fits"]}
    lines = sentences(unknown, "shots")
    assert "on D4 (2, 0)" in lines[1] and "cause is unknown" in lines[1]
    assert lines[-1] == "Warning: nothing fits"
    assert list(changed_places(unknown, [operation("M", 1), operation("M", 2)])) == [{2}]


def test_sentence_and_map_show_the_whole_group():
    others = [*(operation("H", q) for q in range(2, 9)), operation("CZ", 1, 9)]
    entry = source("idle", 1, factor=4.0, alike=[*others, operation("CZ", 1, 10, pauli="XI")])
    text = told(entry)
    assert all(f"H {q} ({q}, 0)" in text for q in range(2, 9))
    assert text.index("CZ 1 (1, 0)-9 (9, 0)") < text.index("CZ 1 (1, 0)-10 (10, 0) making only XI")
    marks = changed_places(found(entry), [])
    assert set(marks) == {frozenset({1, 9}), *(frozenset({q}) for q in range(1, 9))}
    chip = ChipMap.of([entry, *entry["alike"]])
    drawn = chip.figure(Paint(painted([(entry, 0.1)]), "", "Reds")).axes[0].collections
    assert [x.tolist() for x in drawn[2].get_segments()] == [[[1, 0], [9, 0]]]
    assert np.ma.masked_invalid(drawn[4].get_array()).count() == 8


def test_clock_times_are_spread_over_the_record():
    times = Times("shots", 1000, (datetime(2024, 5, 1, 12), datetime(2024, 5, 1, 13)))
    assert changes(found(), times)[0].startswith("Step at shot 500 (12:30:00)")
