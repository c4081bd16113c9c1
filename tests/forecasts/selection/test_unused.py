"""What is left out is named, with the option that brings it in."""

from tests.inputs import T, cf, noise, write


def test_unused_fields_are_named(cli, tmp_path):
    fields = {"t": (T, {}), "VAPOR": (1e-3 + 1e-4 * noise(4, 2), {}), "wa": (noise(4, 2), {})}
    printed = cli("inspect", write(cf(**fields), tmp_path / "members.nc"))
    assert "not known: VAPOR" in printed and "--names" in printed
    assert "wz; --variables adds" in printed
