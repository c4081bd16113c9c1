"""``monitor`` on a synthetic network with two known faults."""

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from tests.stations import TURNED, WARM, Network


@pytest.fixture(scope="module")
def network():
    return Network(23)


@pytest.fixture(scope="module")
def feedback(network):
    return [network.analyse(n, network.observe(n)[1], max_iterations=5).feedback for n in range(20)]


def test_two_faults_are_found_and_their_files_repair_later_analyses(network, feedback, tmp_path, sketched):
    found = var.monitor(feedback, tmp_path)
    assert found.blacklist[["station", "variable"]].to_numpy().tolist() == [[TURNED, "wind"]]
    assert int(found.blacklist["reason"][0].split()[1]) == pytest.approx(30, abs=4)
    assert found.bias[["station", "variable"]].to_numpy().tolist() == [[WARM, "t"]]
    assert found.bias["bias"][0] == pytest.approx(2, abs=0.4)
    assert "synthetic by station" in (tmp_path / "index.html").read_text()

    files, squares = {name: tmp_path / f"{name}.csv" for name in ("blacklist", "bias")}, np.zeros((3, 3))
    for cycle in (20, 21, 22):
        (sound, faulty), truth = network.observe(cycle), network.days.isel(time=cycle, member=0)
        for row, (table, options) in enumerate([(sound, {}), (faulty, files), (faulty, {})]):
            state = network.analyse(cycle, table, **options).state
            squares[row] += [np.mean((state[x].values - truth[x].values) ** 2) for x in "uvt"]
    repaired, faulty = np.sqrt(squares[1:] / squares[0])
    assert repaired.max() < 1.02 < faulty.max()


def test_a_fault_of_the_model_accuses_no_station(feedback):
    sound = [rows[~rows["station"].isin([WARM, TURNED])] for rows in feedback]
    found = var.monitor([x.assign(o_minus_b=x["o_minus_b"] + 2 * (x["variable"] == "t")) for x in sound])
    assert found.blacklist.empty and found.bias.empty


def test_a_bias_that_is_being_subtracted_is_proposed_again(feedback):
    def corrected(rows):
        bias = 2.0 * ((rows["station"] == WARM) & (rows["variable"] == "t"))
        return rows.assign(bias=bias, o_minus_b=rows["o_minus_b"] - bias)

    pd.testing.assert_frame_equal(
        var.monitor([corrected(x) for x in feedback]).bias, var.monitor(feedback).bias
    )


def test_few_cycles_judge_nobody(feedback, warnings):
    assert var.monitor(feedback[:3]).bias.empty and "fewer than 5" in warnings[-1]
    with pytest.raises(bstats.InputError, match="no observation has departures"):
        var.monitor(feedback[0].assign(status="flagged"))
