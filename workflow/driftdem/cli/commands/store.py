"""`driftdem store`."""

from argparse import Namespace

from driftdem.pipeline.prune import Entry, remove, survey
from driftdem.structure.names import plural


def run(options: Namespace) -> None:
    configs = options.configfile or ["config/config.yaml"]
    entries = survey(configs)
    removable = [entry for entry in entries if entry.state != "reached"]
    for entry in entries:
        print(f"{entry.state:<9} {entry.bytes:>14,}  {entry.path}")
    kept = [entry for entry in entries if entry.state == "reached"]
    print(f"reached by {', '.join(configs)}: {_total(kept)}")
    print(f"removable: {_total(removable)}", flush=True)
    if options.prune:
        remove(removable)
        print("removed them" if removable else "nothing to remove")
    elif removable:
        print("Add --prune to remove them. First name every config that shares this store.")


def _total(entries: list[Entry]) -> str:
    megabytes = sum(entry.bytes for entry in entries) / 1e6
    return f"{plural(len(entries), 'entry', 'entries')}, {megabytes:,.1f} MB"
