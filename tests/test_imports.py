import sys

import qlib
from tests.course.support import succeed

HEAVY = {"IPython", "ipywidgets", "matplotlib", "plotly", "pandas", "numba"} | {
    f"scipy.{part}" for part in ("stats", "optimize", "integrate", "sparse")
}


def test_a_model_loads_no_heavy_library():
    loaded = succeed(sys.executable, "-c", "import sys; from qlib import MM1, check; print(*sys.modules)").stdout
    assert HEAVY.isdisjoint(loaded.split())


def test_every_public_name_loads_and_is_documented():
    assert [name for name in qlib.__all__ if not getattr(qlib, name).__doc__] == []
