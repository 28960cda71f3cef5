import pytest
import typer

from apobin.cli.main import build_app
from apobin.cli.settings import ALL_SETTINGS

COMMANDS = typer.main.get_command(build_app()).commands


def test_every_command_stands_under_one_heading(apobin):
    _, *groups = apobin("--help").out.partition("Show this message and exit.")[2].split("\n\n")[:-1]
    listed = [line.split()[0] for group in groups for line in group.splitlines()[1:] if line[2] != " "]
    assert len(groups) == 5 and sorted(listed) == sorted(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_accepts_every_setting_and_explains_what_it_shows(name):
    parameters = COMMANDS[name].params
    assert set(ALL_SETTINGS) <= {each.name for each in parameters}
    assert [each.name for each in parameters if not each.hidden and not each.help] == []


@pytest.mark.parametrize(
    ("name", "shown"),
    [("orbit", ""), ("fit", "model home offline"), ("simulate", "model home offline"), ("sql", "database-url home")],
)
def test_help_has_only_the_settings_that_have_an_effect(apobin, name, shown):
    text = apobin(name, "--help").out
    flags = (each.replace("_", "-") for each in ALL_SETTINGS)
    assert {flag for flag in flags if f"--{flag} " in text} == set(shown.split())
