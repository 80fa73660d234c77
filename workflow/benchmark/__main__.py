"""Print the benchmark as a Markdown table. Exit with 1 if an answer differs from its baseline."""

import argparse
import tempfile
from pathlib import Path

from benchmark import checkout, decoding, gross, large, limits, races, scale, workflow
from benchmark.measure import HEADINGS, cells
from benchmark.records import Records

ROWS = {
    row.__name__: row
    for row in (
        *(races.pairs, races.command, races.hyperedges, races.windows, races.graph),
        *(races.causal, races.auto),
        *(large.large, large.leaky, large.budget, large.diagnosis, large.tenfold, gross.gross),
        *(
            decoding.overhead,
            decoding.confidence,
            decoding.length,
            decoding.choice,
            decoding.belief,
        ),
        *(scale.bandwidth, scale.growth, scale.memory, scale.distance, scale.startup),
        *(workflow.quick, workflow.paper, workflow.campaign, limits.limits, checkout.checkout),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmark", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--folder", type=Path, help="keep the records here for later runs")
    options = parser.parse_args()
    names = options.rows or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"no row {unknown[0]!r}: use {', '.join(ROWS)}")

    print("|", " | ".join(HEADINGS), "|")
    print("| --- " * len(HEADINGS) + "|")
    wrong = False
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in names:
            for result in ROWS[name](Records(folder.resolve())):
                print("|", " | ".join(cells(result)), "|", flush=True)
                wrong |= not result.get("agrees", True)
    return int(wrong)


if __name__ == "__main__":
    raise SystemExit(main())
