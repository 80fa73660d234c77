import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of hardware records and third-party circuits."""
    folder = os.environ.get("DRIFTDEM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("DRIFTDEM_DATA does not name the folder of hardware records and circuits")
    return Path(folder).resolve()
