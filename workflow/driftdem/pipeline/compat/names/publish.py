"""`driftdem.pipeline.publish`, which releases 1 and 2 import and also run."""

import os
import sys
from pathlib import Path

from driftdem.pipeline import copies
from driftdem.pipeline.compat.release1 import outdated, withdraw
from driftdem.pipeline.compat.release2 import listing_variable
from driftdem.pipeline.planner.plan import RECEIPTS

__all__ = ["RECEIPTS", "outdated", "withdraw"]

if __name__ == "__main__":
    # Release 1's rules give the receipt between two arguments that the listing makes needless.
    receipt = Path(sys.argv[2 if len(sys.argv) > 2 else 1])
    copies.main(Path(os.environ[listing_variable(receipt.parents[1])]), receipt)
