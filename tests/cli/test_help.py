import pytest

from tests.compatibility.surface import commands


@pytest.mark.parametrize("words", commands())
def test_every_command_answers_h(cli, words):
    result = cli(*words.split()[1:], "-h")
    assert result.code == 0
    assert result.out.startswith(f"Usage: {words} ")
