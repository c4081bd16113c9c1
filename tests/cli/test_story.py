"""What a recipe prints, and the page that it leaves."""

import pytest

import bstats
from tests.figures.test_report import Page

STEPS = """
  - synthetic: {output: members, nx: 12, ny: 10, levels: 6, members: 3, dates: 1}
  - estimate: {inputs: members, output: B.nc}
"""


@pytest.fixture
def run(cli, tmp_path):
    def go(text, *options, **more):
        (tmp_path / "r.yaml").write_text(text)
        return cli("run", tmp_path / "r.yaml", "-o", tmp_path / "out", *options, **more)

    return go


def test_a_story_is_brief_and_loses_no_warning(run, tmp_path):
    printed = run(f"title: <i>x\nsteps:\n  - say: First <b>B.{STEPS}")
    assert "First <b>B." in printed and "Reading forecasts" not in printed and "gave warnings" in printed
    assert printed.splitlines()[-1].endswith(f"Open {tmp_path / 'out' / 'index.html'}")
    warnings = bstats.open_b(tmp_path / "out" / "B.nc").provenance.warnings
    page, log = (
        Page((tmp_path / "out" / "index.html").read_text()),
        (tmp_path / "out" / "log.txt").read_text(),
    )
    assert warnings and all(f"Warning: {line}" in page.text and line in log for line in warnings)
    assert {"<i>x", "First <b>B."} <= set(page.text) and not {"b", "i"} & page.tags


def test_a_story_that_fails_keeps_its_log(run, tmp_path):
    assert "--truncation" in run(
        f"steps:\n  - say: x{STEPS}  - estimate: {{inputs: members, truncation: 0}}", status=2
    )
    assert "Reading forecasts" in (tmp_path / "out" / "log.txt").read_text()


def test_the_page_replaces_only_itself(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "index.html").write_text("mine")
    for _ in range(2):
        assert run("steps:\n  - say: x").rstrip().endswith("results.html")
    assert (tmp_path / "out" / "index.html").read_text() == "mine"
    assert "another name" in run("steps:\n  - say: x\n  - synthetic: {output: log.txt}", status=2)


def test_workers_reach_the_steps_that_set_none(run, monkeypatch):
    seen = []

    def sigmab(workers: int | None = None):
        seen.append(workers)

    monkeypatch.setattr(bstats, "sigmab", sigmab, raising=False)
    run("steps:\n  - sigmab: {}\n  - sigmab: {workers: 1}", "--workers", 3)
    assert seen == [3, 1]
    assert "--workers" in run("steps:\n  - sigmab: {}", "--workers", 0, status=2)


def test_tidy_folders_and_notes(cli, small_b_file, small_files, tmp_path, quick_figures):
    bstats.sigmab(small_files[:5], tmp_path / "maps.nc", variables="t", length_scales=False)
    cli("--tidy", "--note", "Cost: $1 <x>", "draw-maps", tmp_path / "maps.nc", "-o", tmp_path / "out")
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".png", ".pdf", ""}
    assert (tmp_path / "out" / "numbers" / "sigma_b_map.txt").read_text().endswith("Cost: $1 <x>\n")
