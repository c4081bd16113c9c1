"""Every numeric option of every command has a range, and a value outside it is bad usage."""

import inspect
import math
import re
from typing import get_args

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bstats.cli.main import app

NUMBERS = re.compile(r"\b(N|X|K|KM|HPA|DEG)\b")  # in an option's metavar


def numeric_options():
    """(command, flag, help) of each option that is a number or a list of them."""
    for command in app.registered_commands:
        for name, parameter in inspect.signature(command.callback).parameters.items():
            kind, info = get_args(parameter.annotation)
            if {int, float} & {kind, *get_args(kind)} or NUMBERS.search(info.metavar or ""):
                flag = info.default if isinstance(info.default, str) else "--" + name.replace("_", "-")
                yield (command.name or command.callback.__name__).replace("_", "-"), flag, info


OPTIONS = list(numeric_options())


def limits(info):
    low, high = re.search(r"Range: (?:from )?(\S+) (?:to (\S+?)|or more)(?: or|\.( |$))", info.help).groups()[
        :2
    ]
    return float(low), float(high or math.inf)


def test_each_states_its_range():
    assert len(OPTIONS) > 100
    assert [(command, flag) for command, flag, info in OPTIONS if "Range: " not in info.help] == []


@pytest.mark.parametrize("command", sorted({command for command, _, _ in OPTIONS}))
@settings(max_examples=2, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(distance=st.integers(1, 10**40))
def test_a_value_outside_exits_2(cli, command, distance):
    for _, flag, info in (option for option in OPTIONS if option[0] == command):
        low, high = limits(info)
        for value in (
            2 * int(min(low, 0)) - distance,
            *[2 * int(min(high, 1e99)) + distance] * (high < math.inf),
        ):
            text = f"a={value}" if "=" in info.metavar else value
            assert f"{flag} takes" in cli(command, f"{flag}={text}", status=2)
