import few_draws
import pytest

from choicezoo import cli


def test_without_a_command_it_offers_the_demo(capsys):
    cli.main([])
    assert "demo" in capsys.readouterr().out


@pytest.mark.slow
def test_demo_prints_every_part(capsys, monkeypatch):
    """CI also runs it whole."""
    few_draws.apply(monkeypatch.setattr)
    cli.main(["demo"])
    text = capsys.readouterr().out
    for part in ("ScreeningLogit", "at_most", "display + previous(), to utility", "prior_bound"):
        assert part in text
    assert text.count("choices_changed") == text.count("of the choices would change") == 2
