"""Users' own codes and names."""

import eccodes

import bstats
from tests.helpers import assert_same_b, rewritten


def test_local_codes_and_names(cli, small_files, small_dataset, small_b, tmp_path, monkeypatch):
    def localise(handle):
        if eccodes.codes_get(handle, "shortName") == "q":
            eccodes.codes_set(handle, "parameterNumber", 222)
            eccodes.codes_set_values(handle, 1e3 * eccodes.codes_get_values(handle))

    files = [rewritten(path, tmp_path / path.name, localise) for path in small_files]
    assert "0.1.222 (4)" in cli("inspect", *files)
    (tmp_path / "names.yaml").write_text("0.1.222: q g/kg\nTEMP_C: t degC\n")
    monkeypatch.setenv("BSTATS_NAMES", "")
    cli("--names", tmp_path / "names.yaml", "estimate", *files, "-o", tmp_path / "B.nc")
    assert_same_b(bstats.open_b(tmp_path / "B.nc"), small_b, 2e-3)
    monkeypatch.setenv("BSTATS_NAMES", str(tmp_path / "names.yaml"))
    assert_same_b(
        bstats.estimate(small_dataset.assign(t=small_dataset["t"] - 273.15).rename(t="TEMP_C")), small_b, 2e-3
    )
