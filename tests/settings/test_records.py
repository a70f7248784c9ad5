"""All that follows from a setting's record: keywords, flags, checks, storage and inheritance."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from run_cases import real

from dyncore import InputError, Parameters, Settings, parameter
from dyncore.settings import inheritance, kinds
from dyncore.settings.arguments import flag_of, parse_arguments, shown_default
from dyncore.settings.run import RUN_SETTINGS, all_settings, stored_value

KNOWN = all_settings(real)


def typed(case, *arguments):
    return case.settings(**parse_arguments(case, arguments).changes)


def header_of(settings, without=()):
    stored = json.loads(json.dumps(settings.stored(), allow_nan=False))
    return {"settings": {key: value for key, value in stored.items() if key not in without}}


def resumed(case, header, **changes):
    return inheritance.resumed(case, changes, header, Path("old"), {})[0]


def branched(case, header, **changes):
    return inheritance.branched(case, changes, header, Path("old"), {})[0]


def test_every_setting_is_in_the_help_and_reads_back_as_it_is_shown():
    text = real.help_text()
    for key, setting in KNOWN.items():
        assert (flag_of(setting) or f"  {key}=") in text and setting.description
    flags = [f"--set={key}={shown_default(setting)}" for key, setting in KNOWN.items()]
    assert typed(real, *flags) == real.settings() == resumed(real, header_of(real.settings()))
    assert all_settings().keys() == {k for k, each in KNOWN.items() if each.group != "parameters"}


def test_every_run_setting_is_a_keyword_of_a_case():
    settings = real.settings(checkpoint_every="never", perturb=0.1, member=2, levels="quadratic")
    case = replace(real, **{name: getattr(settings, name) for name in RUN_SETTINGS})
    assert case.settings() == settings


def test_every_bound_is_enforced():
    beyond = {"above": 0, "below": 0, "at least": -1, "at most": 1}
    for key, setting in KNOWN.items():
        for relation, bound in setting.bounds.items():
            with pytest.raises(InputError, match=f"{key} must be .*{relation} {bound:g}"):
                typed(real, f"--set={key}={bound + beyond[relation]}")


def test_settings_need_no_case():
    settings = Settings(mesh="c4l6", dt="1h", length=0, output_every="never", pressure_levels=())
    assert (settings.mesh, settings.dt, settings.output_every) == ("C4L6", 3600, None)
    assert settings.changed(mean_products="u^2").means_from == 0
    assert settings.changed(mean_products="u^2", means_from="1d").means_from == 86400
    with pytest.raises(InputError, match="written by Model.advance"):
        resumed(real, header_of(settings))
    assert branched(real, header_of(settings)).top == 30e3


@dataclass(frozen=True, kw_only=True)
class Own(Parameters):
    chatter: int = parameter(1, "", free_on_resume=True)
    kick: float = parameter(0.0, "", on_start_from="reset")
    heating: float = parameter(2.0, "", before=0.0)
    rain: bool | str = parameter("auto", "", kind=kinds.boolean, words=("auto",))


def test_a_record_says_what_a_later_job_may_do_with_it():
    case = replace(real, parameters=Own())
    first = typed(case, "--set=kick=1", "--set=rain=No", "--perturb=0.1", "--member=4")
    header = header_of(first, without=["heating"])
    assert resumed(case, header, chatter=3).parameters == Own(
        chatter=3, kick=1, heating=0, rain=False
    )
    assert (resumed(case, header).perturb, resumed(case, header).member) == (0.1, 4)
    with pytest.raises(InputError, match="has member=4, not 5, and --resume keeps"):
        resumed(case, header, member=5)
    branch = branched(case, header)
    assert (branch.parameters, branch.perturb) == (Own(heating=0, rain=False), 0)
    with pytest.raises(InputError, match="has top=12000, not 9000. A state cannot change"):
        branched(case, header, top=9e3)


@dataclass(frozen=True, kw_only=True)
class Namesakes(Parameters):
    length: float = parameter(5e3, "of a ridge", "m")
    radius: float = parameter(1e5, "of a hill", "m")
    alpha: float = parameter(45.0, "tilt of the flow", "degrees")
    scheme: str = parameter("bulk", "of the rain")
    case: int = parameter(1, "of a paper")


def test_a_cases_own_parameter_wins_over_a_built_in_one_which_keeps_a_longer_name():
    case = replace(real, parameters=Namesakes())
    own = ["length=7", "radius=8", "alpha=90", "scheme=bins", "case=2"]
    flags = [f"--set={each}" for each in (*own, "planet.radius=3e6", "run.scheme=paper")]
    settings = typed(case, "--length=2h", *flags)
    assert settings.parameters == Namesakes(length=7, radius=8, alpha=90, scheme="bins", case=2)
    assert (settings.length, settings.planet.radius, settings.scheme.alpha) == (7200, 3e6, 0.5)
    assert "  radius=100000 m" in case.help_text() and "  planet.radius=6371229" in case.help_text()

    header = header_of(settings)
    assert stored_value(header["settings"], "planet.radius") == 3e6
    assert resumed(case, header) == settings
    assert resumed(case, header, **{"run.length": "3h"}).length == 10800
    with pytest.raises(InputError, match="has length=7, not 9"):
        resumed(case, header, length=9)
    other = replace(real, name="other")
    assert branched(other, header).planet.radius == 3e6
    branch = branched(case, header_of(other.settings(radius=2e6)))
    assert (branch.planet.radius, branch.parameters) == (2e6, Namesakes())
