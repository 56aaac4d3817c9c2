"""Replications, on each kind of executor, and the honesty of the intervals."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from qlib import MM1, SimulationWarning, replicate
from tests.simulation.support import agrees

COUNTER = MM1(arrival_rate=0.5, service_rate=1)


def means(executor=None, runs=4):
    return [run.wait.mean() for run in replicate(COUNTER, runs=runs, customers=10_000, seed=3, executor=executor)]


def test_the_result_does_not_depend_on_the_workers_or_the_number_of_runs():
    alone = means()
    assert len(set(alone)) == 4
    assert means(runs=2) == alone[:2]
    with ThreadPoolExecutor(3) as threads:
        assert means(threads) == alone
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as processes:
        assert means(processes) == alone


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        assert means(client.get_executor()) == means(client) == means()


def test_the_pooled_interval_is_students_over_the_runs():
    runs = replicate(COUNTER, runs=10, customers=20_000, seed=1)
    waits = [run.wait.mean() for run in runs]
    assert runs.wait.mean() == pytest.approx(np.mean(waits))
    assert runs.wait.mean().half_width == pytest.approx(2.262157 * np.std(waits, ddof=1) / np.sqrt(10))
    agrees(runs.utilization, 0.5)
    agrees(runs.sojourn.ppf(0.5), 2 * np.log(2))


def test_flags_are_raised_once():
    with pytest.warns(SimulationWarning, match="In 3 of 3 runs: The model is overloaded") as caught:
        replicate(COUNTER.replace(arrival_rate=2), runs=3, horizon=100, seed=1)
    assert len(caught) == 1


@pytest.mark.parametrize("options", [{"runs": 0}, {"executor": 4}, {"customers": -1}, {"seed": "a"}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        replicate(COUNTER, **options)


@pytest.mark.parametrize(("load", "customers"), [(0.5, 10_000), (0.9, 100_000)])
def test_intervals_cover_as_often_as_they_claim(load, customers):
    runs = replicate(COUNTER.replace(arrival_rate=load), runs=500, customers=customers, seed=1)
    assert 0.92 <= np.mean([run.wait.mean().covers(load / (1 - load)) for run in runs]) <= 0.98
    assert 0.92 <= np.mean([run.number.pmf(0).covers(1 - load) for run in runs]) <= 0.98
