import numpy as np
import pytest
from runs_support import pair

import dpm_shrink as ds
from dpm_shrink.engine.runtime import find_devices
from dpm_shrink.fitting import pilot
from dpm_shrink.problem.intake import read
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings


def starts(data, **options):
    settings = check_settings("hs-dpm", chains=3, **options)
    run = pilot.started(pose(read(settings, data), settings), find_devices(None))
    return [chain.state.labels[: len(data[1])] for chain in run.chains]


def test_a_long_table_starts_from_the_clusters_of_a_sample(monkeypatch):
    monkeypatch.setattr(pilot, "ROWS", 120)
    sim = ds.simulate(3000, 6, 3)
    found = starts((sim.X, sim.y))
    assert min(ds.metrics.ari(sim.labels, labels) for labels in found) > 0.8
    assert not np.array_equal(found[0], found[1])
    assert all(map(np.array_equal, found, starts((sim.X, sim.y))))
    assert ds.metrics.ari(sim.labels, starts((sim.X, sim.y), warmup=100)[0]) < 0.5


def test_a_short_one_keeps_its_own_partitions():
    assert [labels.max() + 1 for labels in starts(pair())] == [12, 4, 15]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_without_it_surplus_clusters_outlast_warm_up(monkeypatch):
    sim = ds.simulate(20_000, 6, 3)

    def worst_chain():
        partitions = ds.run_model("hs-dpm", (sim.X, sim.y), chains=2, draws=1).partitions
        return min(ds.metrics.ari(sim.labels, last) for last in partitions[:, -1])

    assert worst_chain() > 0.98
    monkeypatch.setattr(pilot, "LONG", 10**9)
    assert worst_chain() < 0.9
