"""The commands and their flags. Nothing heavy is imported here, so `--help` answers at once."""

import argparse
import math
from datetime import datetime
from functools import partial
from typing import Any, NoReturn

from driftdem.decoding.names import BUILT_IN
from driftdem.errors import InputError
from driftdem.events.names import FORMATS
from driftdem.version import VERSION

# The flags that only some methods take.
METHOD_OPTIONS = {
    "causal": ("auto",),
    "window": ("sliding", "iterative", "relative"),
    "correct": ("sliding",),
    "subtract": ("sliding",),
    "steps": ("iterative",),
    "mu": ("iterative",),
    "smooth": ("relative",),
    "order": ("relative",),
}
_METHODS = ("auto", "static", "sliding", "iterative", "relative")
_FILES: dict[str, Any] = {"metavar": "F", "nargs": "+", "action": "extend", "default": []}
_EXAMPLE = """\
example:
  driftdem estimate --circuit circuit.stim --in events.b8 --out rates.parquet
  driftdem findings --rates rates.parquet
  driftdem report --rates rates.parquet --out report.html
  driftdem predict --rates rates.parquet --in events.b8 --out flips.01 --decoder correlated

`driftdem COMMAND --help` lists a command's flags."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        layout = partial(argparse.RawDescriptionHelpFormatter, max_help_position=28)
        super().__init__(allow_abbrev=False, formatter_class=layout, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="driftdem",
        description="Learn a time-varying detector error model from syndrome data, "
        "and decode with it.",
        epilog=_EXAMPLE,
    )
    top.add_argument("--version", action="version", version=f"driftdem {VERSION}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, flags, summary in (
        ("estimate", _estimate, "learn error rates over time from a circuit and its shots"),
        ("dem", _dem, "write the rates as a stim detector error model"),
        ("predict", _predict, "decode each shot with the model of its own time"),
        ("findings", _printed, "say what drifts, on which gates, and what the model lacks"),
        ("budget", _budget, "predict the logical error rate, and each gate's share of it"),
        ("circuit", _circuit, "write the circuit with the fitted noise"),
        ("report", _report, "write an offline HTML page on what to fix"),
        ("transfer", _transfer, "carry rates over to another circuit on the same qubits"),
        ("compare", _compare, "say what changed between two records, or since a calibration"),
        ("campaign", _campaign, "analyse many runs: error per round, Lambda, and what to fix"),
        ("init", _init, "make a folder in which snakemake runs the workflow"),
        ("store", _store, "list the workflow's stored results, or prune them"),
    ):
        flags(
            commands.add_parser(
                name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
            )
        )
    return top


def _estimate(command: argparse.ArgumentParser) -> None:
    model = command.add_mutually_exclusive_group().add_argument
    model("--circuit", metavar="F", help="stim circuit, noisy or not (default: the --in folder's)")
    model("--dem", metavar="F", help="stim detector error model, in place of a circuit")
    command.add_argument("--out", metavar="F", required=True, help="rates file to write (Parquet)")
    _shots(command)
    flag = command.add_argument_group("method").add_argument
    flag("--method", choices=_METHODS, default="auto", help="default: auto, with nothing to tune")
    flag("--axis", choices=("rounds", "shots"), help="the way time runs (default: the longer one)")
    flag(
        "--causal", action="store_const", const=True, help="auto: use only past events at each time"
    )
    flag("--prior", **_FILES, help="auto: start from these earlier rates of the same chip")
    flag("--pairs_only", action="store_true", help="estimate edges and no hyperedges")
    flag("--discover", action="store_true", help="add mechanisms that the model lacks")
    flag(
        "--post_selected",
        nargs="+",
        action="extend",
        default=[],
        metavar="D",
        help="shots were kept only if these detectors were silent, as in D0-D3,D7",
    )
    flag = command.add_argument_group("window methods (lengths in cycles or shots)").add_argument
    flag("--window", type=_count, metavar="W", help="default: chosen from the data")
    flag(
        "--correct",
        type=_positive,
        nargs="?",
        const=True,
        metavar="PERIOD",
        help="sliding: undo the gain and lag at this period, or at the strongest",
    )
    flag("--subtract", type=_count, metavar="W", help="sliding: subtract this longer window")
    flag("--steps", type=_count, metavar="N", help="iterative: how many windows (default: 10)")
    flag("--mu", type=_positive, help="iterative: the least gain that counts (default: 0.22)")
    flag("--smooth", type=_count, metavar="N", help="relative: length of the smoothing filter")
    flag("--order", type=_index, metavar="N", help="relative: its polynomial's degree (default: 2)")


def _dem(command: argparse.ArgumentParser) -> None:
    _model(command, "DEM")


def _circuit(command: argparse.ArgumentParser) -> None:
    _model(command, "circuit")


def _model(command: argparse.ArgumentParser, kind: str) -> None:
    _rates(command)
    flag = command.add_argument
    flag(
        "--shot",
        type=_shot,
        metavar="K",
        help=f"the {kind} of this shot; -1 is the last (default: the mean)",
    )
    flag("--out", metavar="F", default="-", help="file to write (default: standard output)")


def _predict(command: argparse.ArgumentParser) -> None:
    _rates(command)
    flag = command.add_argument
    flag(
        "--decoder",
        default="matching",
        metavar="NAME",
        help="matching (default), correlated, belief, a sinter decoder such as bposd, "
        "or module:function",
    )
    flag("--shot", type=_shot, metavar="K", help="use this shot's model for all; -1 is the last")
    flag("--out", metavar="F", default="-", help="predicted flips (default: standard output)")
    flag("--out_format", choices=FORMATS, metavar="X", help="default: by extension, else 01")
    flag("--confidence_out", metavar="F", help="each shot's probability of a wrong prediction")
    flag("--confidence_plot", metavar="F", help="draw the failure rate against the part kept")
    flag = _shots(command).add_argument
    flag("--circuit", metavar="F", help="the circuit that converts --measurements")
    flag("--obs_in", **_FILES, help="true observable flips, to count failures against")
    flag("--obs_in_format", choices=FORMATS, metavar="X", help="default: by extension, else b8")


def _printed(command: argparse.ArgumentParser) -> None:
    _rates(command)
    command.add_argument("--json", action="store_true", help="print JSON in place of sentences")


def _budget(command: argparse.ArgumentParser) -> None:
    _printed(command)
    meaning = "the decoder whose failures are predicted (default: matching)"
    command.add_argument("--decoder", choices=BUILT_IN, default="matching", help=meaning)
    meaning = "simulate this many times as long, for smaller errors (default: 1)"
    command.add_argument("--effort", type=_positive, default=1.0, metavar="X", help=meaning)


def _report(command: argparse.ArgumentParser) -> None:
    _rates(command)
    command.add_argument("--out", metavar="F", required=True, help="HTML file to write")
    flag = command.add_argument
    flag("--in", dest="shots", **_FILES, help="the record's events or folders, to count failures")
    flag("--obs_in", **_FILES, help="their true observable flips, unless a folder holds them")
    flag("--clock", nargs=2, type=_moment, metavar="TIME", help="when the record began and ended")


def _transfer(command: argparse.ArgumentParser) -> None:
    flag = command.add_argument
    flag("--rates", **_FILES, required=True, help="earlier rates of the chip, the oldest first")
    flag("--circuit", metavar="F", required=True, help="stim circuit, or an experiment folder")
    flag("--out", metavar="F", required=True, help="rates file to write (Parquet)")


def _compare(command: argparse.ArgumentParser) -> None:
    _budget(command)
    meaning = "later rates of the chip; or a noisy circuit, as the calibration that came before"
    command.add_argument("--to", metavar="F", required=True, help=meaning)


def _campaign(command: argparse.ArgumentParser) -> None:
    runs = command.add_mutually_exclusive_group(required=True).add_argument
    folders: dict[str, Any] = _FILES | {"metavar": "FOLDER"}
    runs("--in", dest="folders", **folders, help="experiment folders, or folders that hold them")
    runs("--samples", metavar="F", help="a TSV or CSV sheet with a row for each run")
    flag = command.add_argument
    flag("--decoder", default="matching", metavar="NAME", help="as for predict (default: matching)")
    flag("--out", metavar="DIR", required=True, help="folder of results; reuse it to resume")


def _init(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", metavar="DIR", help="no file in it is ever overwritten")


def _store(command: argparse.ArgumentParser) -> None:
    flag = command.add_argument
    flag(
        "--configfile",
        **_FILES,
        help="every config whose results count as in use (default: config/config.yaml)",
    )
    flag("--prune", action="store_true", help="remove the entries that are listed as removable")


def _rates(command: argparse.ArgumentParser) -> None:
    command.add_argument("--rates", metavar="F", required=True, help="written by `estimate`")


def _shots(command: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = command.add_argument_group(f"shots (formats: {', '.join(FORMATS)})")
    flag = group.add_argument
    flag(
        "--in",
        dest="shots",
        **_FILES,
        help="detection events or experiment folders, in time order (default: standard input)",
    )
    flag("--in_format", choices=FORMATS, metavar="X", help="default: by extension, else b8")
    flag(
        "--in_includes_appended_observables",
        action="store_true",
        help="each shot ends in its observable flips",
    )
    flag("--measurements", action="store_true", help="--in holds raw measurements")
    flag("--sweep", **_FILES, help="sweep bits, one file for each file of measurements")
    flag("--sweep_format", choices=FORMATS, metavar="X", help="default: by extension, else b8")
    return group


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time like 2024-02-01T13:45") from None


def _positive(text: str) -> float:
    if not _number(text) > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return float(text)


def _index(text: str, least: int = 0) -> int:
    if not (_number(text) >= least and _number(text).is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
    return int(float(text))


def _shot(text: str) -> int:
    return _index(text, -1)


def _count(text: str) -> int:
    return _index(text, 1)


def _number(text: str) -> float:
    """The value, or NaN for anything that is not a number of a sensible size."""
    try:
        return float(text) if abs(float(text)) < 2**53 else math.nan
    except ValueError:
        return math.nan
