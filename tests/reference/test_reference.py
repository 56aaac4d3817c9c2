"""Values printed in the sources or computed by an independent route; each entry names its origin."""

import json
from pathlib import Path

import numpy as np
import pytest

import qlib

VALUES = [
    pytest.param(entry, id=f"{file.stem}-{index}")
    for file in sorted(Path(__file__).parent.glob("*.json"))
    for index, entry in enumerate(json.loads(file.read_text(encoding="utf-8")))
]


class PublicNames(dict):
    def __missing__(self, name):
        if name not in qlib.__all__:
            raise KeyError(name)
        return getattr(qlib, name)


@pytest.mark.parametrize("entry", VALUES)
def test_reference_value(entry):
    value = float(eval(entry["expr"], {"np": np}, PublicNames()))
    assert abs(value - entry["value"]) <= entry.get("atol", 0) + entry.get("rtol", 0) * abs(entry["value"])
