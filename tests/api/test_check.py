"""`check` finds where a model fails, passes one that holds, and resumes."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from dask.utils import format_bytes

import spider_dask as sd
from spider_dask.api.checks import prepared
from spider_dask.checking import lattice, run
from spider_dask.checking.block import check_block
from spider_dask.cli.main import main
from spider_dask.integrals import plan
from spider_dask.integrals.blockwise import BlockFiles
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.terms.claims import typed_claim
from tests.manufactured import heat, mesh, plane, vortices, with_noise

pytestmark = pytest.mark.usefixtures("client")

LAW = "dt c - 0.05 lap c"


def first(found):
    return json.loads(found.summary)["relations"][0]


@pytest.mark.parametrize(
    ("text", "summands"),
    [
        ("dt u + (u.grad)u - 5e-5 lap u", [("dt u", 1), ("(u.grad)u", 1), ("lap u", -5e-5)]),
        ("dt c = -2*c + .5 - c (1 - c)", [("dt c", 1), ("c", 2), ("1", -0.5), ("c (1 - c)", 1)]),
        ("dt A - (1 - 2i) lap A + 3i A = 0", [("dt A", 1), ("lap A", -1 + 2j), ("A", 3j)]),
        ("1/c - 2 dt c = 0, up to a steady source", [("1/c", 1), ("dt c", -2)]),
    ],
)
def test_typed_relations(text, summands):
    claim = typed_claim(text)
    assert [each[:2] for each in claim.summands] == summands
    assert claim.latent == ("steady",) * ("steady" in text)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("dt c -", "A term is missing"),
        ("dt c = c = 0", "Cannot read the relation"),
        ("dt c + grad c", "different ranks"),
        ("dt q", "'q' is not a field"),
        ([], "no relation in the bulk"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(sd.SpiderError, match=cause):
        sd.check(heat(), model)


def test_every_point_away_from_the_faces_has_weight():
    own = lattice.Lattice(((0, 101), (0, 1), (0, 1), (5, 60)), (16, 1, 1, 16))
    for corners, (start, stop) in zip(own.corners[::3], own.region[::3], strict=True):
        offsets = (np.arange(start + 7, stop - 7) - corners[:, None] - 7.5) / 7.5
        assert ((1 - np.minimum(offsets**2, 1)) ** 4).max(axis=0).min() > 0.5
        assert (corners[0], corners[-1] + 16) == (start, stop)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_law_holds_and_a_wrong_coefficient_does_not(noise):
    data = with_noise(heat(), noise)
    assert sd.check(data, LAW).holds
    wrong = sd.check(data, "dt c - 0.0525 lap c")
    assert not wrong.holds and "lap c that is 0.95" in first(wrong)["verdict"]
    fitted = sd.check(data, "dt c - 0.0525 lap c", fit=True)
    assert fitted.holds and first(fitted)["terms"][1]["coefficient"] == pytest.approx(
        -0.05, rel=0.01
    )


def test_a_bump_and_a_swapped_frame_are_the_worst_places():
    data = heat(frames=64)
    t, y, x = mesh(plane(frames=64))
    bump = 0.05 * np.exp(-((t - 0.6) ** 2) / 0.003 - ((y - 2) ** 2 + (x - 1) ** 2) / 0.03)
    found = sd.check(data + bump, LAW)
    worst = first(found)["worst"][0]
    assert not found.holds and [worst[a] for a in "tyx"] == pytest.approx([0.6, 2, 1], rel=0.2)
    assert float(found.relative_residual.max()) == worst["relative_residual"]
    swapped = data.isel(t=np.r_[:30, 31, 30, 32:64]).assign_coords(t=data.t)
    assert first(sd.check(swapped, LAW))["worst"][0]["t"] == pytest.approx(0.48, abs=0.08)


def test_damage_fails_a_check_and_is_named():
    data = heat()
    data.c[20] = 0
    found = sd.check(data, LAW)
    assert not found.holds and "drop to zero at index t=20" in found.report


def test_a_model_is_checked_on_other_data():
    flow = vortices().drop_vars("p")
    model = sd.discover(flow.isel(t=slice(20)), latent=["gradient", "steady"])
    found = sd.check(flow.isel(t=slice(20, None)), model)
    assert found.holds and list(found.text.values) == [each.text for each in model.relations]
    assert list(found.of_relation.values) == [0, 1, 1, 1]
    assert not sd.check(flow.assign(v=1.1 * flow.v), "div u").holds


def abc_flow(dtype):
    t, line = np.linspace(0, 1, 16), np.linspace(0, 2 * np.pi, 32, endpoint=False)
    grid = {"t": t, "z": line, "y": line, "x": line}
    t, z, y, x = np.meshgrid(*grid.values(), indexing="ij")
    parts = {"u": np.sin(z) + np.cos(y), "v": np.sin(x) + np.cos(z), "w": np.sin(y) + np.cos(x)}
    fields = {name: (tuple(grid), (np.exp(-t) * f).astype(dtype)) for name, f in parts.items()}
    return xr.Dataset(fields, grid), x


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_relation_whose_every_product_vanishes_holds(dtype):
    flow, x = abc_flow(dtype)
    found = sd.check(flow, ["div u", "1e6 div u"])
    assert found.holds and (found.residual / found.scale).max() < 1e-5
    assert not sd.check(flow.assign(u=flow.u + 1e-4 * np.sin(x).astype(dtype)), "div u").holds


def test_terms_that_all_vanish_hold_until_one_does_not():
    steady = 300 + heat().isel(t=[0] * 24).assign_coords(t=np.arange(24.0))
    assert sd.check(steady, "dt c + 2 dt dt c").holds
    assert not sd.check(steady + 1e-6 * steady.t, "dt c + 2 dt dt c").holds


@pytest.mark.parametrize("relation", ["div u", "dt u + (u.grad)u"])
def test_pieces_change_nothing_and_decode_what_the_dry_run_says(relation, monkeypatch):
    line = np.linspace(0, 6, 160)
    t, y, x = np.meshgrid(line[:20], line, line, indexing="ij")
    fields = {"u": np.sin(x + y * t), "v": np.cos(x * y - t)}
    flow = xr.Dataset(
        {k: (("t", "y", "x"), f) for k, f in fields.items()}, {"t": line[:20], "y": line, "x": line}
    )
    setup, claims, _ = prepared(flow, relation, 0.01, None, {})
    (source,), decoded = setup.sources, []
    source.chunks = (1, 16, 16)

    class Counting:
        def read(self, box):
            sides = zip(box, source.chunks, strict=True)
            decoded.append(16 * np.prod([-(-s.stop // c) * c - s.start // c * c for s, c in sides]))
            return source.reader(box).read(box)

    def residual():
        work = run._work(setup, plain_outlook(setup), claims, 10**9)
        decoded.clear()
        (judged,) = check_block(work, (0, 0, 0, 0), Counting()).relations
        assert f"about {format_bytes(sum(decoded))} to read" in run.outline(setup, claims, 10**9)
        return judged.residual, len(work.plans((0, 0, 0, 0))[0].tasks)

    whole, one = residual()
    monkeypatch.setattr(plan, "_PLANE_POINTS", 2**10)
    cut, many = residual()
    assert one < many
    np.testing.assert_allclose(cut, whole, atol=1e-10)


def test_blocks_of_the_whole_channel_are_large_and_overlap_little():
    region = tuple((0, n) for n in (4000, 1536, 512, 2048))
    own = lattice.Lattice(region, (16,) * 4).in_blocks((1, 64, 64, 64), 2**18)
    assert 2**17 < np.prod(own.block) <= 2**18 and own.block[0] < min(own.block[1:]) / 3


def test_the_driver_writes_for_workers_that_cannot_see_the_folder(monkeypatch, tmp_path):
    monkeypatch.setitem(lattice._BLOCK_SIDE, 3, 40)
    seen = sd.check(heat(), LAW, out=tmp_path / "seen")
    monkeypatch.setattr(BlockFiles, "marked", lambda _: nullcontext(tmp_path / "elsewhere"))
    unseen = sd.check(heat(), LAW, out=tmp_path / "unseen")
    xr.testing.assert_equal(unseen, seen)
    monkeypatch.setattr(run.Output, "write", lambda *_: pytest.fail("work was redone"))
    # The blocks of a check that has begun stay as they are.
    monkeypatch.setitem(lattice._BLOCK_SIDE, 3, 1000)
    assert first(sd.check(heat(), LAW, out=tmp_path / "unseen"))["worst"] == first(seen)["worst"]


def test_blocks_resume_and_the_exit_status_tells(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(lattice._BLOCK_SIDE, 3, 40)
    store = sd.ingest(heat(), tmp_path / "heat.zarr")
    command = ["check", str(store), "--out", str(tmp_path / "check"), "--json", "--relation"]
    assert main([*command, LAW, "--dry-run"]) == 0 and "4 tasks" in capsys.readouterr().out
    assert not (tmp_path / "check").exists() and main([*command, LAW]) == 0
    whole = json.loads(capsys.readouterr().out)
    (tmp_path / "check" / "blocks" / "0-0-1-0.npz").unlink()
    done, write = [], run.Output.write
    monkeypatch.setattr(run.Output, "write", lambda *a: done.append(a[1].block) or write(*a))
    assert main([*command, LAW]) == 0 and done == [(0, 0, 1, 0)]
    again = json.loads(capsys.readouterr().out)
    assert again["relations"][0]["worst"] == whole["relations"][0]["worst"]
    stored = xr.open_zarr(tmp_path / "check" / "check.zarr", consolidated=False)
    assert stored.residual.dims == ("relation", "t", "y", "x") and stored.residual.notnull().all()
    assert "Map of the dominant balance" in (tmp_path / "check" / "report.html").read_text()
    assert main([*command, "dt c"]) == 2 and "other relations" in capsys.readouterr().err
    assert main(["check", str(store), "--out", str(tmp_path / "other"), "--relation", "dt c"]) == 1
    assert main(["regress", str(tmp_path / "check")]) == 2
