import pytest

from choicezoo import cli


def test_without_a_command_it_offers_the_demo(capsys):
    cli.main([])
    assert "demo" in capsys.readouterr().out


@pytest.mark.slow
def test_demo_prints_every_part(capsys):
    cli.main(["demo"])
    text = capsys.readouterr().out
    for part in ("utility[price]", "chosen_if_considered", "272 held-out", "one-stage probit"):
        assert part in text
    assert text.count("The chains have converged") == 2
