"""Text files."""

from hypothesis import given
from hypothesis import strategies as st

import bstats
from bstats.text import read_yaml


@given(st.text("ab:-[]{}&*!'\"#\n\t ,?", max_size=30))
def test_any_yaml_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzz.yaml"
    path.write_text(text)
    try:
        assert isinstance(read_yaml(path), str | list | dict | None)
    except bstats.InputError as error:
        assert "fuzz.yaml" in str(error)
