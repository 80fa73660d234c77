import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import stim

from driftdem import estimate, findings, report, transfer
from driftdem.rates.table import Rates, Table
from driftdem.reporting.counts import Totals, mismatch
from driftdem.reporting.page import changed_places
from driftdem.reporting.sentences import sentences, unmodelled
from driftdem.simulate.library import memory

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def events():
    """Halfway through, the CX between qubits 10 and 9 becomes six times as noisy."""
    circuits = memory(3, 6, 0.003), memory(3, 6, 0.003, {("CX", (10, 9)): 0.015})
    return np.vstack(
        [circuit.compile_detector_sampler(seed=1).sample(20_000) for circuit in circuits]
    )


@pytest.fixture(scope="module")
def rates(events):
    return estimate(memory(3, 6, 0.003), events)


def test_the_page_leads_with_what_to_fix_is_offline_and_keeps_names_as_text(rates, monkeypatch):
    name = '<script>alert("$x$")</script><img src=//elsewhere>'
    for whole in "p", "stderr":
        monkeypatch.setattr(Rates, whole, property(lambda _: pytest.fail("the whole table")))
    info = rates.info | {"method": name, "inputs": [{"name": name}], "warnings": [name]}
    page = Page(report(replace(rates, info=info), failed=np.arange(40_000) % 50 == 0))
    assert "script" not in page.tags
    assert page.text.index(f"Warning: {name}") < page.text.index("What to fix")
    assert page.text.count(name) == 4
    told = re.search(
        r"Step at shot [\d,]+: the CX between qubits 10 \(3, 3\) and 9 \(2, 2\) got (\S+) times "
        r"worse",
        page.text,
    )
    assert told[1] == f"{findings(rates)['events'][0]['sources'][0]['factor']:.1f}"
    assert re.search(r"1\d+% \(\d+ to \d+\)The CX between qubits 10 .*Counted then", page.text)
    assert page.tags.index("table") < page.tags.index("img")
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 9
    for image in images:
        kind, content = image.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")


def test_the_map_of_changes_marks_what_the_sentences_name(rates):
    assert list(changed_places(findings(rates), [])) == [frozenset({9, 10})]


def test_rates_carried_to_another_circuit_have_a_report(rates):
    text = Page(report(transfer(rates, memory(3, 4, 0.003)))).text
    assert "The CX between qubits 10" in text and "Spectra" not in text


def test_with_only_a_dem_sites_go_by_their_coordinates(events):
    dem = memory(3, 6, 0.003).detector_error_model(decompose_errors=True)
    step = sentences(findings(estimate(dem, events, method="static")), "shots")[1]
    assert re.match(r"Step at shot [\d,]+: detections rise .* on D\d+ \(2, 2\)", step)


def test_what_was_not_tested_is_never_called_still(rates):
    lines = sentences(findings(replace(rates, info={"ordered": False})), "shots")
    assert "could not be tested" in lines[0] and "sorted" in lines[1]
    assert "no drift" not in " ".join(lines).lower()


def test_what_the_model_lacks_is_told_with_its_qubits_and_rivals():
    entry = {"rate": 0.00213, "stderr": 0.0002, "detectors": [7], "alternatives": []}
    leak = entry | {"kind": "leakage", "qubits": [10], "coordinates": [[3, 3]], "lifetime": 6.2}
    assert re.match(
        r"Leakage of qubit 10 \(3, 3\): .* 0.0021 ± 0.0002.* 6.2 cycles", unmodelled(leak)
    )
    assert "at least 5 cycles" in unmodelled(leak | {"lifetime": 37, "lifetime_stderr": 37})
    assert "100" not in unmodelled(leak | {"lifetime": 100})
    pair = entry | {"kind": "crosstalk", "qubits": [1, 5], "coordinates": [[], []]}
    told = unmodelled(pair | {"alternatives": [[1, 8]]})
    assert "between qubits 1 and 5" in told and "1-8" in told


def test_a_burst_shorter_than_a_bin_of_the_counts_is_predicted_in_full(rates):
    p = np.outer([1, 3, 1], rates.structure.prior)
    edges = np.array([0, 1, 3, rates.edges[-1]])
    burst = replace(rates, edges=edges, table=Table(p, p), apart=None)
    first, second = Totals.of(burst, rates.activity).predicted[:2, 0]
    assert first / second == pytest.approx(1 + 2 * 2 / rates.activity.edges[1], abs=0.03)


def test_the_fit_tells_a_good_model_from_a_bad_one(rates):
    doubled = replace(rates, table=Table(2 * rates.p, rates.stderr))
    good, bad = (Totals.of(r, rates.activity) for r in (rates, doubled))
    assert mismatch(good, good.is_site) < 0.05 < 0.6 < mismatch(bad, bad.is_site)


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
@pytest.mark.parametrize(
    ("model", "shots", "verdict", "refusal"),
    [
        ("error(0) D0 D1 D2 L0", 3, "could not be tested", "hyperedge"),
        (
            "repeat 5000 {\nerror(0.1) D0 D1\nerror(0.1) D0 D2\nshift_detectors 2\n}",
            1,
            "No drift was found",
            "no observable",
        ),
    ],
)
def test_records_with_no_coordinates_and_no_budget(model, shots, verdict, refusal):
    dem = stim.DetectorErrorModel(model)
    events = dem.compile_sampler(seed=1).sample(shots)[0]
    text = Page(report(estimate(dem, events, method="static"))).text
    assert verdict in text and "gives no coordinates" in text
    assert re.search(f"There is no budget: .*{refusal}", text)
