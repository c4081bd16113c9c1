"""Blacklists and biases, as people save them."""

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from tests.helpers import latlon

TABLE = pd.DataFrame(
    [(name, x, hpa) for name in ("01001", "EHAM") for x in "tuv" for hpa in (600, 800)],
    columns=["station", "variable", "pressure_hpa"],
).assign(lat=lambda t: 41 + t.index / 10, lon=-2.0, value=lambda t: 270.0 * (t["variable"] == "t"), error=1.0)
TABLE = TABLE.assign(type="temp", time=pd.Timestamp(2024, 6, 13, 12))


@pytest.fixture(scope="module")
def feedback():
    noise = np.random.default_rng(0).standard_normal((3, 1, 6, 2, 16, 16))
    members = latlon(u=noise[0], v=noise[1], t=270 + noise[2])
    b, background = bstats.estimate(members), members.isel(member=0)
    return lambda table=TABLE, **files: var.analyse(b, background, table, time_check=False, **files).feedback


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("eham\n", range(6, 12)),
        ('station,remarks\nEHAM,"moved near\n01001"\n', range(6, 12)),
        ("station,variable,top_hpa,bottom_hpa\n1001,wind,700,1000\n", [3, 5]),
        ("Kept out, June\n\nStation;Variable;Top (Pa);Bottom (Pa)\r\n01001;U;100000;70000\r\n", [3, 5]),
        ("TYPE\tVARIABLE\nTEMP\tT\n", [0, 1, 6, 7]),
        ("station,start,end\nEHAM,2024-06-01,2024-06-13\n", range(6, 12)),
        ("station,start,end\nEHAM,01/06/2024,13/06/2024\n", range(6, 12)),
        ("station,from,until\nEHAM,1 Jun 2024,13 Jun 2024 11:00\n", []),
        ("station,start\nEHAM,2024061313\n", []),
    ],
)
def test_a_blacklist_keeps_out_what_it_names(feedback, tmp_path, text, rows):
    (tmp_path / "list").write_text(text)
    found = feedback(blacklist=tmp_path / "list")
    assert found.index[found["status"] == "blacklisted"].tolist() == list(rows)
    np.testing.assert_allclose(
        found["o_minus_a"].drop(rows), feedback(TABLE.drop(rows))["o_minus_a"], atol=1e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        "station,variable,bias\nEHAM,t,1.5\n",
        "Biases of June\nStation;Variable;Bias (°C)\neham;Temperature;1,5\n",
    ],
)
def test_a_bias_is_subtracted_and_shown(feedback, tmp_path, text):
    (tmp_path / "bias").write_text(text)
    found, expected = feedback(bias=tmp_path / "bias"), 1.5 * TABLE.index.isin([6, 7])
    np.testing.assert_allclose(found[["value", "bias"]].T, [TABLE["value"], expected])
    by_hand = feedback(TABLE.assign(value=TABLE["value"] - expected))
    np.testing.assert_allclose(found[["o_minus_b", "o_minus_a"]], by_hand[["o_minus_b", "o_minus_a"]])


def test_a_tables_own_column(feedback):
    marks = ["yes", "", "0", "1"] * 3
    assert (feedback(TABLE.assign(blacklist=marks))["status"] == "blacklisted").tolist() == [1, 0, 0, 1] * 3


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("blacklist", "station,sector\nEHAM,north\n", "might narrow a line"),
        ("blacklist", "station,variable\nEHAM,wnd\n", "line 2: unknown variable"),
        ("blacklist", "station,start,end\nEHAM,2024-06-13,2024-06-01\n", "ends before it starts"),
        ("bias", "station,variable,bias\nEHAM,q,1.5\n", "is no bias of q"),
        ("bias", "station,variable,bias\n,t,1.5\n", "line 2: names no station"),
    ],
)
def test_an_unclear_line_is_refused(feedback, tmp_path, option, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(bstats.InputError, match=message):
        feedback(**{option: tmp_path / "file"})
