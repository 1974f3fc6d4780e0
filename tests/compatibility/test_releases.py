"""Whatever a release has promised is still there. A failure is mended in the code, not here."""

import csv

import pytest

import ems
from ems.site.point_list import load_points
from tests.compatibility import declared, observed
from tests.compatibility.promises import RELEASES, broken, read

each_release = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda p: p.name)
each_site = pytest.mark.parametrize(
    "site", sorted(RELEASES.glob("*/sites/*")), ids=lambda p: f"{p.parents[1].name}-{p.name}"
)


def assert_kept(recorded, present):
    changes = broken(read(recorded), present)
    assert not changes, "\n".join([f"against {recorded.relative_to(RELEASES)}:", *changes])


@each_release
@pytest.mark.parametrize("topic", declared.TOPICS)
def test_what_was_declared_is_kept(release, topic):
    assert_kept(release / f"{topic.__name__}.txt", topic())


@pytest.mark.slow
@pytest.mark.timeout(600)
@each_release
@pytest.mark.parametrize("topic", observed.TOPICS)
def test_what_was_answered_is_kept(release, topic, tmp_path):
    assert_kept(release / f"{topic.__name__}.txt", topic(release / "sites", tmp_path))


@each_site
def test_a_released_site_loads_with_its_points(site):
    points = load_points(ems.load_site(site))
    with (site / "points.csv").open() as file:
        assert {point.name for point in points} == {row["name"] for row in csv.DictReader(file)}


@each_site
def test_a_released_site_plans_with_the_same_columns_and_keys(site):
    assert_kept(site.parents[1] / f"plans/{site.name}.txt", observed.plan(site))
