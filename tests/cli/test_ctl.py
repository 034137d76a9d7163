"""What `dtvd ctl` refuses before it asks the daemon anything."""

import pytest

from dtvd.daemon.actions import Action


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (["admit"], "code is empty"),
        (["admit", "P01", "sham"], "one code"),
        (["admit", "P" * 41], "limit is 40"),
        (["note", "x" * 5000], "limit is 500"),
        (["start", "--sham"], "goes with `ctl admit`"),
        (["start", "--amplitude", "30"], "goes with `ctl dose`"),
        (["dose", "30"], "take a name or text"),
    ],
)
def test_a_slip_is_named(cli, tmp_path, words, why):
    cli("ctl", *words, "--state-dir", tmp_path).is_refusal(why)


def test_no_slip_holds_up_a_stop(cli, tmp_path):
    assert "no daemon is running" in cli("ctl", "stop", "now", "--sham", "--state-dir", tmp_path).err


def test_the_help_explains_each_action(cli):
    first_words = {line.split()[0] for line in cli("ctl", "--help").out.splitlines() if line.strip()}
    assert first_words >= set(Action)
