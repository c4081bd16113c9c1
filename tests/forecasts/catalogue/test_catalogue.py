"""Sorting fields into forecasts."""

import eccodes
import pytest

import bstats
from tests.helpers import assert_same_b, messages


@pytest.mark.parametrize(
    "pattern", ["{date}_{member}_all", "mem{member}/{date}_{name}", "{name}_{date}_{member}.grb"]
)
def test_members_named_only_by_file_or_folder(small_files, small_b, tmp_path, pattern):
    for number, path in enumerate(small_files):
        for handle in messages(path):
            eccodes.codes_set(handle, "productDefinitionTemplateNumber", 0)
            target = tmp_path / pattern.format(
                date=number // 5, member=number % 5, name=eccodes.codes_get(handle, "shortName")
            )
            target.parent.mkdir(exist_ok=True)
            with target.open("ab") as file:
                file.write(eccodes.codes_get_message(handle))
    assert_same_b(bstats.estimate(tmp_path), small_b, 1e-12)
