import pytest
import stim

from driftdem import InputError
from driftdem.campaign.samples import from_folders, read_sheet
from driftdem.structure.find import find_structure
from driftdem.structure.memory import describe

CLEAN = "name,circuit,events,rounds,basis\na,c.stim,a.b8,1000,X\nb,c.stim,b.b8,,\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    return read_sheet(tmp_path / "sheet.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace("1000", "1000,00"), "utf-8-sig"),
        ("Runs of May,,,,\n,,,,\n" + CLEAN.replace("1000", '"1,000"') + "Total,,,1000,\n", "utf-8"),
        (CLEAN.replace("1000", "1E+03"), "utf-8"),
        (
            "Cycles,Notes,Sample Name,Events (b8),Circuit,Basis\n"
            '1000.0,"one,\ntwo", a ,a.b8,c.stim,x\n# a comment\nNA,,b,b.b8,c.stim\n',
            "utf-8",
        ),
    ],
)
def test_a_sheet_as_spreadsheets_save_it_reads_like_a_clean_one(tmp_path, text, encoding):
    clean = read(tmp_path, CLEAN)
    assert [run.labels for run in clean] == [{"basis": "X", "rounds": 1000}, {}]
    assert clean[0].files == {"circuit": tmp_path / "c.stim", "events": tmp_path / "a.b8"}
    assert read(tmp_path, text, encoding) == clean


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("1000", "2.5"), "line 2: rounds is '2.5'"),
        (CLEAN.replace("\nb,", "\na,"), "2 runs are called 'a'"),
        (CLEAN.replace("events", "stuff"), "no row of headings"),
        (CLEAN.replace("basis", "cycles"), "2 columns stand for 'rounds'"),
        (CLEAN.replace("a.b8", "a,1.b8"), "line 2 has 6 fields"),
        ("folder,time\na,01/02/2024\nb,02/02/2024\n", "day or the month first"),
        ("name,folder\n", "lists no runs"),
    ],
)
def test_a_sheet_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_folders_are_found_at_any_depth_and_a_spoilt_one_is_named(tmp_path):
    for day in "mon", "tue":
        (folder := tmp_path / day / "d3").mkdir(parents=True)
        (folder / "circuit.stim").touch()
        (folder / "properties.yml").write_text(
            "basis: X\nrounds: 3\ncenter_data_qubit_row: 5\ncenter_data_qubit_col: 3\n"
        )
    (tmp_path / "mon" / "d3" / "events.b8").touch()
    good, bad = from_folders([tmp_path, tmp_path / "mon" / "d3"])
    assert (good.name, good.problem) == ("mon/d3", None)
    assert good.labels == {"basis": "X", "rounds": 3, "patch": "(5, 3)"}
    assert bad.name == "tue/d3" and "no detection_events" in bad.problem


@pytest.mark.parametrize(("basis", "distance", "rounds"), [("X", 3, 1), ("Z", 5, 4), ("X", 3, 900)])
def test_a_circuit_gives_its_own_labels(basis, distance, rounds):
    task = f"surface_code:rotated_memory_{basis.lower()}"
    circuit = stim.Circuit.generated(
        task, distance=distance, rounds=rounds, after_clifford_depolarization=0.01
    )
    found = describe(find_structure(circuit))
    assert (found["basis"], found["distance"], found["rounds"]) == (basis, distance, rounds)
    assert (found["patch"], found["repetition"]) == (f"({distance}, {distance})", False)
