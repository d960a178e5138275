"""Messages name options as their reader would type them."""

import ast
import pickle
import re
from pathlib import Path

import pytest

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.spelling import in_python
from tests.manufactured import heat


@pytest.mark.parametrize(
    ("written", "respelt"),
    [
        ("use --size 24 or less, or a lower --beta.", "use size=24 or less, or a lower `beta`."),
        ("a smaller --size and --wall-fields", "a smaller `size` and `wall_fields`"),
        ("with --damaged skip.", 'with damaged="skip".'),
        ("as in --axes t,x.", 'as in axes=["t", "x"].'),
        ("with --vector u=U,V,W, or", 'with vectors={"u": ["U", "V", "W"]}, or'),
        ("say --scalar p=NAME.", 'say scalars={"p": "NAME"}.'),
        ("--region y=0:900 is empty", 'region={"y": (0, 900)} is empty'),
        ("with --spacing x=STEP.", 'with spacing={"x": STEP}.'),
        ("say --wall-at y-min=0.", 'say wall_at={"y-min": 0}.'),
        ("as in --grid-velocity x=0.45.", 'as in grid_velocity={"x": 0.45}.'),
        ("as in --mean-gradient p:x=-0.25.", 'as in mean_gradient={"p": {"x": -0.25}}.'),
        ("--runs member, or --runs if", 'runs="member", or `runs` if'),
        ("say --mask land if", 'say mask="land" if'),
        (
            "say --preset jhtdb-channel, or --preset or",
            'say preset="jhtdb-channel", or `preset` or',
        ),
        (
            "my--size.h5 and --mem=4G, `discover --out`",
            "my--size.h5 and --mem=4G, `discover --out`",
        ),
    ],
)
def test_flags_become_keywords(written, respelt):
    assert in_python(written) == respelt


def test_every_flag_in_a_message_has_a_keyword():
    package = Path(sd.__file__).parent
    # These speak only on the command line, or to the batch system.
    elsewhere = {"cli", "queue", "serve.py"}
    sentences = [
        node.value
        for path in package.rglob("*.py")
        if not elsewhere & {*path.relative_to(package).parts}
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and " --" in str(node.value)
    ]
    left = [re.sub("`.*?`", "", in_python(each)) for each in sentences]
    assert len(left) > 40 and [each for each in left if re.search(" --[a-z]", each)] == []


def test_an_error_keeps_both_spellings_on_its_way_from_a_worker():
    error = pickle.loads(pickle.dumps(sd.SpiderError("add --damaged skip")))
    assert (str(error), error.on_command_line) == ('add damaged="skip"', "add --damaged skip")


def test_warnings_suit_the_caller(client, tmp_path, capsys, caplog):
    store = sd.ingest(heat(), tmp_path / "heat.zarr")
    result = sd.discover(store, subdomains=2, legendre=0)
    assert "more `subdomains`" in result.warnings[0] and "more `subdomains`" in caplog.text
    main(["discover", str(store), "--out", str(tmp_path / "run"), "--subdomains=2", "--legendre=0"])
    assert "use more --subdomains" in capsys.readouterr().err
