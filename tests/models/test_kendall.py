import math

import pytest
from scipy import stats

import qlib
from qlib import Deterministic, Erlang, Exponential, Geometric, HyperExponential, Uniform, kendall

RATES = {"arrival_rate": 0.5, "service_rate": 2}
GAPS, JOB, MIXED, BATCH = Uniform(1, 3), Uniform(0, 1), HyperExponential([0.5, 0.5], [1, 4]), Geometric(0.5)
POISSON, RENEWAL = {"arrival_rate": 0.5, "service": JOB}, {"interarrival": GAPS, "service_rate": 2}
BURSTS = qlib.MMPP([[-1, 1], [1, -1]], [1, 0.2])
SOURCES = {"source_rate": 0.5, "service_rate": 2, "servers": 2, "population": 6}
BATCHES = {"batch_rate": 0.5, "batch": BATCH, "service_rate": 2}


@pytest.mark.parametrize(
    ("notations", "given", "name", "expected"),
    [
        ("M/M/1; m / m / 1 ;M/M/1/∞/∞/FCFS;M/M/1/FIFO/inf/inf;M|M|1;M/E1/1;M/M/1 (FCFS)", RATES, "MM1", RATES),
        ("M/M/1", {"interarrival": Exponential(0.5), "service": stats.expon(scale=0.5)}, "MM1", RATES),
        ("M/M/1", RATES | {"arrival_rate": 0}, "MM1", None),
        ("M/M/2/5;M/M/c/K;M/M/s/5", RATES | {"servers": 2, "capacity": 5}, "MMc", None),
        ("M/M/c/K;m/m/c/k", RATES | {"c": 2, "K": 5}, "MMc", RATES | {"servers": 2, "capacity": 5}),
        ("M/M/c/c;M/M/inf/c;M/M/c/c-LCFS", RATES | {"c": 3}, "MMc", RATES | {"servers": 3, "capacity": 3}),
        ("M/M/c/c", RATES | {"servers": 3}, "MMc", RATES | {"servers": 3, "capacity": 3}),
        (r"M/M/∞;M/M/inf;$M/M/\infty$;M/M/Infinity", RATES, "MMInf", None),
        ("M/M/2//6;M/M/c/inf/N;M/M/2/6/6", SOURCES, "FiniteSource", None),
        ("M/M/2/4/6", RATES, "FiniteSource", SOURCES | {"capacity": 4}),
        ("M/M/c+M;m/m/3 + m", RATES | {"servers": 3, "patience_rate": 1, "balk_probability": 0.1}, "ErlangA", None),
        ("M/E3/1;M/E_3/1;M/E₃/1", RATES, "MEk1", RATES | {"phases": 3}),
        ("M/Ek/1;M/E3/1", {"arrival_rate": 0.5, "service": Erlang(3, 6)}, "MEk1", RATES | {"phases": 3}),
        ("Ek/M/1;E2/M/1", RATES | {"phases": 2}, "EkM1", None),
        ("M^X/M/1;M[X]/M/1;M^{[X]}/M/1;MX/M/1;Mˣ/M/1", BATCHES, "MXM1", None),
        ("M^3/M/1", RATES, "MXM1", BATCHES | {"batch": 3}),
        ("M^X/M/inf", BATCHES, "MXMInf", None),
        ("M/M(2,5)/1;M/M^[a,b]/1;M/M^5/1", RATES | {"min_batch": 2, "max_batch": 5}, "BulkService", None),
        ("M/G(2,∞)/1", POISSON, "BulkServiceMG1", POISSON | {"min_batch": 2, "max_batch": None}),
        ("M/D/1", RATES, "MG1", POISSON | {"service": Deterministic(0.5)}),
        ("M/H2/1;M/PH/1;M/GI/1;M/Hk/1", POISSON | {"service": MIXED}, "MG1", None),
        ("M/Ek/1/K", RATES | {"k": 2, "K": 5}, "MG1K", POISSON | {"service": Erlang(2, 4), "capacity": 5}),
        ("M/G/1//4", POISSON, "FiniteSourceMG1", {"source_rate": 0.5, "service": JOB, "population": 4}),
        ("M[X]/G/1", {"batch_rate": 0.5, "batch": BATCH, "service": JOB}, "MXG1", None),
        ("M/G/1-PS;M/G/1/PS;M/G/1 ps", POISSON, "MG1PS", None),
        ("M/G/2/9-PS", POISSON, "MG1PS", POISSON | {"speeds": [1, 2], "capacity": 9}),
        ("M/G/3/3", POISSON, "MGc", POISSON | {"servers": 3, "capacity": 3}),
        ("MMPP/M/1;MAP/PH/1", {"arrivals": BURSTS, "service": Exponential(2)}, "MAPPH1", None),
        ("MAP/G/1;BMAP/G/1", {"arrivals": BURSTS, "service": JOB}, "MAPG1", None),
        ("M/G/∞", POISSON, "MGInf", None),
        ("M^X/G/inf", POISSON | {"batch": BATCH}, "MGInf", None),
        ("GI/G/c", {"interarrival": GAPS, "service": JOB, "servers": 2}, "GGc", None),
        ("GI/M/1", RENEWAL, "GM1", None),
        ("D/M/2", RATES, "GMc", RENEWAL | {"interarrival": Deterministic(2), "servers": 2}),
        ("G/G/1", {"interarrival": GAPS, "service": JOB}, "GG1", None),
    ],
)
def test_finds_the_most_specific_model(notations, given, name, expected):
    for notation in notations.split(";"):
        assert kendall(notation, **given) == getattr(qlib, name)(**(expected or given)), notation


@pytest.mark.parametrize(
    ("notation", "given", "message"),
    [
        (None, RATES, "notation must be a text"),
        ("M/M", RATES, "must have the form"),
        ("M/Q/1", RATES, "'Q' in 'M/Q/1' is not a kind of service"),
        ("M/M/1.5", RATES, "number of servers .* whole number"),
        ("M/M/0", RATES, "servers must"),
        ("M/M/3/2", RATES, "capacity must be 3 or more"),
        ("M/M/c", RATES, "pass servers= or c="),
        ("M/M/2", RATES | {"servers": 3}, "servers=3 contradicts"),
        ("M/M/1/5", RATES | {"capacity": math.inf}, "capacity=inf contradicts"),
        ("M/M/1", {"arrival_rate": 1}, "needs service_rate= or service="),
        ("M/G/1", RATES, "a rate alone does not fix G"),
        ("M/M/1", POISSON, "service must be exponential"),
        ("M/D/1", POISSON, "service must be constant"),
        ("E2/M/1", RENEWAL | {"interarrival": Erlang(3, 1)}, "interarrival must be Erlang with 2 phases"),
        ("M/H3/1", POISSON | {"service": MIXED}, "with 3 phases"),
        ("M/PH/1", POISSON, "must be phase-type"),
        ("M/G/1", POISSON | {"service_rate": 3}, "service_rate=3 contradicts service"),
        ("M/D/1", RATES | {"service_rate": -1}, "service_rate must"),
        ("M/M/1", RATES | {"batch": 2}, "no use for batch="),
        ("M^X/M/1", RATES, "needs batch="),
        ("MAP/M/1", RATES, "arrivals must be built by MAP"),
        ("M/M^5/1", RATES, "needs min_batch="),
    ],
)
def test_names_what_is_wrong(notation, given, message):
    with pytest.raises(ValueError, match=message):
        kendall(notation, **given)


@pytest.mark.parametrize(
    ("notation", "message"),
    [
        ("M/G/2/5", "several servers and a finite room. The nearest is MGc"),
        ("M/M/1-SJF", "discipline"),
        ("M/M/2+D", "patience must be exponential"),
        ("BMAP/G/7", "BMAP arrivals"),
    ],
)
def test_names_what_it_cannot_solve(notation, message):
    with pytest.raises(NotImplementedError, match=message):
        kendall(notation, **RATES)


def test_a_keyword_picks_vacations_or_retrials():
    gated = kendall("M/M/1", **RATES, vacation=MIXED, discipline="gated")
    assert (type(gated).__name__, gated.vacation, gated.discipline) == ("VacationMG1", MIXED, "gated")
    assert type(kendall("D/M/1", **RATES, vacation=MIXED)).__name__ == "VacationGG1"
    assert type(kendall("M/D/1", **RATES, retrial_rate=2)).__name__ == "RetrialMG1"
    assert kendall("M/M/3", **RATES, retrial_rate=2).retrial_rate == 2
    with pytest.raises(NotImplementedError, match="several servers and vacations"):
        kendall("M/M/2", **RATES, vacation=MIXED)
