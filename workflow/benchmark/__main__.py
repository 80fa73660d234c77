"""Print the benchmark as a Markdown table. Exit with 1 if an answer differs from its baseline."""

import argparse
import tempfile
from pathlib import Path

from benchmark import decoding, gross, large, limits, races, scale, workflow
from benchmark.records import Records

ROWS = {
    row.__name__: row
    for row in (
        *(races.pairs, races.command, races.hyperedges, races.windows, races.graph),
        *(races.causal, races.auto),
        *(large.large, large.diagnosis, large.tenfold, gross.gross),
        *(decoding.overhead, decoding.length, decoding.choice, decoding.belief),
        *(scale.bandwidth, scale.growth, scale.memory, scale.distance, scale.startup),
        *(workflow.quick, workflow.paper, limits.limits),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmark", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default all")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"no row {unknown[0]!r}: use {', '.join(ROWS)}")

    words = {True: "yes", False: "NO", None: ""}
    print("| Work | driftdem | Baseline | Result | Target | Met | Answers agree |")
    print("| --- " * 7 + "|")
    wrong = False
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            for *cells, met, agrees in ROWS[name](Records(Path(folder))):
                print(
                    "|", " | ".join([*map(str, cells), words[met], words[agrees]]), "|", flush=True
                )
                wrong |= agrees is False
    return int(wrong)


if __name__ == "__main__":
    raise SystemExit(main())
