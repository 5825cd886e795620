import re
import tomllib

import pytest

from freeway_asm import settings


def test_init_writes_settings_whose_every_example_is_valid(project):
    project.call("init", "new", "--timezone", "America/Chicago")
    path = project.folder / "new" / "freeway-asm.toml"
    loaded = settings.load(path)
    assert (loaded.timezone, loaded.inbox) == (
        "America/Chicago",
        path.parent / "inbox",
    ) and loaded.inbox.is_dir()
    examples = re.sub(r"^# (\[|\w+ = )", r"\1", path.read_text(), flags=re.M)
    assert settings.Settings.model_validate(tomllib.loads(examples)).of_corridor("A13", "S").smoothing.sigma_km == 0.4
    assert "exists already" in project.call("init", "new", expect=2).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shedule = 1", "shedule is not a setting. Did you mean schedule?"),
        (
            '[corridors."A1 N".smoothing]\nsigma = 1',
            "corridors.A1 N.smoothing.sigma is not a setting. Did you mean sigma_km?",
        ),
        ("[grid]\ntau_s = 1", "grid.tau_s does not belong in that section"),
        ("[smoothing]\nc_cong_kmh = 0", "smoothing.c_cong_kmh: waves must move"),
        ('[corridors.x]\ntimezone = "Mars"', '"Mars" is not a time zone'),
        ("lanes = yes", "line 6"),
    ],
)
def test_mistakes_are_named(project, text, message):
    project.configure(text)
    error = project.call("backfill", expect=2).err
    assert message in error and "freeway-asm.toml" in error


def test_flags_override_the_file_and_its_corridors(project):
    project.configure(
        '[health]\nstuck_hours = 3\n[corridors."A1 N"]\nmethod = "isotropic"\nhealth = { speed_bias = 0.3 }'
    )
    own = settings.load(project.folder / "freeway-asm.toml", method="asm", timezone=None).of_corridor("A1", "N")
    assert (own.method, own.timezone, own.health.stuck_hours, own.health.speed_bias) == (
        "asm",
        "Europe/Amsterdam",
        3,
        0.3,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.csv"], "no such file"),
        (["backfill", "--stations", "nowhere.csv"], "no such file"),
        (["sql", "select 1"], "not a store"),
        (["backfill", "--from", "2024-02-02", "--to", "2024-01-01"], "Swap"),
    ],
)
def test_a_wrong_call_exits_with_2(project, arguments, message):
    assert message in project.call(*arguments, expect=2).err
