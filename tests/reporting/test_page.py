import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import stim

from driftdem import estimate, report
from driftdem.rates.table import Table
from driftdem.reporting import chip, fit, history
from driftdem.reporting.tally import Tally
from driftdem.structure.sites import Sites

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


def circuit(p):
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=5,
        rounds=6,
        before_round_data_depolarization=0.02,
        before_measure_flip_probability=p,
    )


@pytest.fixture(scope="module")
def rates():
    """Halfway through, the third ancilla's measurements become five times as noisy."""
    events = circuit(0.01).compile_detector_sampler(seed=1).sample(20_000).reshape(-1, 7, 4)
    flips = np.random.default_rng(1).random((10_000, 6)) < 0.04
    events[10_000:, :-1, 2] ^= flips
    events[10_000:, 1:, 2] ^= flips
    return estimate(circuit(0.01), events, method="sliding", window=1000)


def test_the_page_is_offline_leads_with_findings_and_keeps_names_as_text(rates):
    name = '<script>alert("$x$")</script><img src=//elsewhere>'
    page = Page(report(replace(rates, info={"method": name, "inputs": [{"name": name}]})))
    assert "script" not in page.tags
    assert page.text.count(name) == 3
    assert page.text.index("The noise drifts") < page.text.index("Step at shot")
    assert page.tags.index("li") < page.tags.index("img")
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 5
    for image in images:
        kind, content = image.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")


def test_the_pictures_point_at_the_ancilla_that_drifts(rates):
    series, sites = Tally.of(rates, rates.activity), Sites(rates.structure)
    dots = chip.chip(sites, series, []).axes[1].collections[1]
    (site,) = np.flatnonzero(dots.get_array())
    assert sites.names[site] % 4 == 2
    assert np.argsort(dots.get_offsets()[:, 0])[2] == site
    first = history.mechanisms(rates).axes[0].get_title()
    assert [int(name[1:]) % 4 for name in first.split()] == [2, 2]


def test_the_fit_tells_a_good_model_from_a_bad_one(rates):
    good, bad = (
        Tally.of(r, rates.activity)
        for r in (rates, replace(rates, table=Table(2 * rates.p, rates.stderr)))
    )
    assert fit.mismatch(good, good.is_site) < 0.05 < 0.6 < fit.mismatch(bad, bad.is_site)


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
@pytest.mark.parametrize(
    ("model", "shots"),
    [
        ("error(0) D0 D1 D2", 3),
        (
            "repeat 5000 {\nerror(0.1) D0 D1\nerror(0.1) D0 D2\nshift_detectors 2\n}",
            1,
        ),
    ],
)
def test_records_with_no_coordinates_and_nothing_to_find(model, shots):
    dem = stim.DetectorErrorModel(model)
    text = Page(
        report(estimate(dem, dem.compile_sampler(seed=1).sample(shots)[0], method="static"))
    ).text
    assert "No drift was found" in text
    assert "gives no coordinates" in text
