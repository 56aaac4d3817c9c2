"""The one exercise of the opening notebook."""

import numpy as np

from ..models.birth_death import MM1
from . import Exercise, Mistake


def _counter(rng: np.random.Generator) -> dict[str, float]:
    service_rate = round(rng.uniform(1.2, 4), 1)
    return {"arrival_rate": round(service_rate * rng.uniform(0.3, 0.9), 1), "service_rate": service_rate}


MEAN_WAIT = Exercise(
    "00_mean_wait",
    draw=_counter,
    reference=lambda **rates: MM1(**rates).wait.mean(),
    mistakes=[
        Mistake(
            lambda **rates: MM1(**rates).sojourn.mean(),
            "This is the whole time at the counter, own order included. The wait ends when the order starts.",
        ),
        Mistake(
            lambda **rates: MM1(**rates).number.mean(),
            "This is the mean number of customers present, not a time. It equals the wait only at service rate 1.",
        ),
    ],
    from_scratch=True,
)
