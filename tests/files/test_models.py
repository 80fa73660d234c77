import pytest
import stim

from driftdem.errors import InputError
from driftdem.files.models import read_circuit, read_dem
from driftdem.files.text import read_text

CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=5, before_measure_flip_probability=0.125
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings_change_nothing(tmp_path, encoding, newline):
    dem = stim.DetectorErrorModel(str(CIRCUIT.detector_error_model()))
    for model, read in (CIRCUIT, read_circuit), (dem, read_dem):
        text = f"# T1 = 20 µs {{\n{model}\n\n\n".replace("\n", newline)
        (tmp_path / "model").write_bytes(text.encode(encoding))
        assert read(tmp_path / "model") == model


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_circuit, "H[never closed", "line 1: not a stim circuit"),
        (read_dem, "error[never closed", "line 1: not a stim detector error model"),
        (read_circuit, "REPEAT 1 {\n" * 100_000 + "}\n" * 100_000, "line 33: .* nest"),
        (read_circuit, "REPEAT 1 # {\n{\n" * 100_000, "nest"),
        (read_circuit, "REPEAT 1000000000000 {\nM 0\n}", "runs 1,000,000,000,000 times"),
        (read_dem, "repeat 1000000 {\nrepeat[}] 1000000 {\n}\n}", "line 2: REPEAT runs"),
        (read_circuit, "H 0\nREPEAT 2 {\nFOO 1\n}", "line 3: .*FOO"),
        (read_circuit, "REPEAT 2 {\nH 1\n", "Unterminated"),
        (read_circuit, "error(0.1) D0", "holds a detector error model"),
        (read_circuit, "# nothing\n", "empty"),
        (read_dem, "PAR1\0\0", "binary"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, read, text, cause):
    (tmp_path / "model").write_text(text)
    with pytest.raises(InputError, match=f"model.*{cause}"):
        read(tmp_path / "model")


def test_text_that_is_missing_too_large_or_in_a_code_page(tmp_path):
    path = tmp_path / "notes"
    with pytest.raises(InputError, match="notes: No such file"):
        read_text(path)
    path.write_bytes("a\nµs\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: .*UTF-8"):
        read_text(path)
    with pytest.raises(InputError, match="limit of 4 bytes"):
        read_text(path, max_bytes=4)
