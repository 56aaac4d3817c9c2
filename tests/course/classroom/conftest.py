import os
from unittest.mock import patch

import pytest


@pytest.fixture(scope="module", autouse=True)
def _own_environment():
    """Reading a course's configuration sets QLIB_SEED, which other tests must not inherit."""
    with patch.dict(os.environ):
        yield
