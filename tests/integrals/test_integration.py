import numpy as np
import pytest
from numpy.polynomial import legendre

from spider_dask import ClusterOptions, DataOptions, SpiderError, connect, ingest
from spider_dask.data.open import open_sources
from spider_dask.integrals import integrate, outlook
from spider_dask.integrals.reading import Access
from spider_dask.noise.detect import DetectedNoise
from tests.data.flow import AXES, make_flow, values_of
from tests.data.forms import FORMS
from tests.integrals.oracle import Oracle
from tests.manufactured import dataset, heat, mesh, with_noise
from tests.support import assert_same_q, measured, physical

SMALL = {"size": 12, "subdomains": 40, "method": "paper"}


PRODUCTS = ["p^3", "(dt grad u):grad u", "(dt u).lap u", "p (lap p)^2", "u^2 dt p"]


@pytest.mark.parametrize(
    ("noise", "settings"),
    [
        (0, {"method": "paper", "library": "paper", "sampling": "random"}),
        (0, {"method": "paper", "library": "none", "terms": ["p u^4", *PRODUCTS]}),
        (0, {"method": "auto", "library": "paper"}),
        (0.3, {"method": "auto", "library": "none", "terms": PRODUCTS}),
    ],
)
def test_the_kernel_agrees_with_the_oracle(client, monkeypatch, noise, settings):
    flow = with_noise(make_flow(shape=(15, 14, 17, 13)), noise)
    # Told, and not detected, so that the oracle knows the twin's axis.
    detected = (
        DetectedNoise("white", ("y",), level=noise, shares_of_roughness=(1.0,) * 4)
        if noise
        else DetectedNoise()
    )
    monkeypatch.setattr(outlook, "detect_noise", lambda roughness: detected)
    found = measured(client, flow, size=12, subdomains=40, beta=4, **settings)
    corners = found.rows[None].corners
    low, high = corners.min(axis=0), corners.max(axis=0) + 12
    tile = flow.isel(dict(zip(AXES, map(slice, low, high), strict=True)))
    oracle = Oracle(values_of(tile), [tile[axis].values for axis in AXES], size=12, beta=4)
    oracle.corrected = settings["method"] == "auto"
    if noise:
        oracle.twin_axis, oracle.variances = AXES.index("y"), tuple(found.noise_levels**2)
    for library in found.libraries:
        table = found.tables[library.name].divided_by(1 / found.scales[library.name])
        assert (table.twin is not None) == bool(noise)
        for values, start in [(table.values, None), (table.twin, -low[2])][: 1 + bool(noise)]:
            scale = abs(values).max(axis=(0, 1))
            for row in (0, len(corners) - 1):
                corner = corners[row] - low
                expected = [
                    [oracle.mean(t.components.get(i, {}), corner, start) for t in library.terms]
                    for i in library.indices
                ]
                np.testing.assert_allclose(values[:, row] / scale, expected / scale, atol=1e-8)


def test_terms_converge_to_their_analytic_integrals(client):
    def error(count):
        coords = {"t": np.linspace(0, 1, count), "y": np.sinh(np.linspace(0, 1, count))}
        t, y = mesh(coords)
        data = dataset(coords, c=np.sin(7 * y + 5 * t))
        terms = ["(dy c)^2", "(dt c) dy dy c"]
        found = measured(client, data, library="none", terms=terms, size=count, legendre=0)
        s, w = legendre.leggauss(60)
        w = w * (1 - s**2) ** 8 / (w @ (1 - s**2) ** 8)
        phase = 7 * np.sinh(1) * (s + 1) / 2 + 5 * (s[:, None] + 1) / 2
        exact = [w @ (49 * np.cos(phase) ** 2) @ w, w @ (-245 * np.cos(phase) * np.sin(phase)) @ w]
        return abs(physical(found, "scalar")[0, 0] - exact).max()

    assert np.log2(error(24) / error(48)) > 7


def test_the_scales_are_the_papers(client):
    coords = {"t": np.linspace(0, 2 * np.pi, 300), "x": np.linspace(0, 2 * np.pi, 400)}
    t, x = mesh(coords)
    data = dataset(coords, c=2 * np.sin(5 * x + 3 * t))
    found = measured(client, data, library="none", terms=["c^2", "dt c", "c dx dx c"])
    mu, sigma = 4 / np.pi, np.sqrt(2)
    np.testing.assert_allclose(
        found.scales["scalar"], [mu**2, 3 * sigma, 25 * mu * sigma], rtol=5e-3
    )


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_q_is_the_same_for_any_chunks_and_any_cut_into_tasks(client, tmp_path, monkeypatch, method):
    flow = make_flow(shape=(30, 21, 26, 23))
    settings = SMALL | {"noise": 0.5, "method": method, "walls": ["y-min"]}
    whole = measured(client, flow, **settings)
    for number, (chunks, version) in enumerate([({"t": 1}, 2), (dict.fromkeys(AXES, 11), 3)]):
        store = tmp_path / f"{number}.zarr"
        flow.chunk(chunks).to_zarr(store, zarr_format=version, consolidated=False)
        assert_same_q(whole, measured(client, store, **settings))
    assert_same_q(whole, measured(client, flow.chunk(13), **settings))

    pieces, planner = [], integrate.plan_tasks

    def tightly(job, sample, budget, is_format_1=False):
        plan = planner(job, sample, budget)
        while len(plan.tasks) < 6 and not job.wall:
            plan = planner(job, sample, plan.peak_bytes - 1)
        pieces.append(sum(len(task.pieces) for task in plan.tasks))
        return plan

    monkeypatch.setattr(integrate, "plan_tasks", tightly)
    assert_same_q(whole, measured(client, flow, **settings))
    assert pieces[0] > 1


@pytest.mark.slow
def test_q_is_the_same_on_any_number_of_workers(client, tmp_path):
    store = ingest(heat(frames=70, ny=300, nx=300), tmp_path / "heat.zarr")
    settings = {"size": 16, "subdomains": 400, "noise": 0.1}
    here = measured(client, store, **settings)
    with connect(ClusterOptions(workers=2, memory_limit="500MB")) as other:
        assert_same_q(here, measured(other, store, **settings))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FORMS)
def test_q_is_the_same_however_the_flow_was_saved(client, tmp_path, name, seed):
    flow = make_flow(seed, (11, 8, 10, 9))
    settings = {"size": 8, "beta": 2, "subdomains": 32, "walls": (), "method": "paper"}
    data, options = FORMS[name](tmp_path, flow, np.random.default_rng(seed))
    found = measured(client, data, DataOptions(**options), **settings)
    preset = DataOptions(preset=options.get("preset"))
    rounded = 1e-3 if name == "packed_netcdf" else 1e-4
    assert_same_q(measured(client, flow, preset, **settings), found, rounded)


def test_added_noise_is_uniform_and_belongs_to_the_grid_point():
    (source,) = open_sources(make_flow(shape=(20, 20, 20, 20)) * 0)
    access = Access(
        AXES, (20,) * 4, (1,) * 4, tuple("puvw"), "float32", False, (1.0, 2.0, 0.0, 1.0), 7
    )
    reader = source.reader((slice(0, 20),) * 4)
    whole = access.read(reader, ((0, 20),) * 4, [])
    part = access.read(reader, ((3, 9), (0, 5), (11, 20), (7, 8)), [])
    np.testing.assert_array_equal(part, whole[:, 3:9, :5, 11:, 7:8])
    np.testing.assert_allclose(whole.reshape(4, -1).std(axis=1) * 3**0.5, [1, 2, 0, 1], rtol=0.01)
    assert abs(whole[1]).max() <= 2
    others = [whole[3], *(np.roll(whole[0], 1, axis) for axis in range(4))]
    assert all(abs(np.corrcoef(whole[0].ravel(), each.ravel())[0, 1]) < 0.01 for each in others)


def test_noise_is_measured_and_its_bias_removed(client):
    clean = heat(ny=96, nx=96)
    settings = {"library": "none", "terms": ["c^2", "(grad c)^2", "c (dt c)^2", "c^3"], "size": 32}
    truth = physical(measured(client, clean, subdomains=60, **settings), "scalar")
    noisy = with_noise(clean, 0.3)
    found = measured(client, noisy, subdomains=60, **settings)
    plain = measured(client, noisy, subdomains=60, method="paper", **settings)
    assert found.noise_levels[0] == pytest.approx(0.3 * float(clean.c.std()), rel=0.01)
    left, bias = (np.linalg.norm(physical(m, "scalar") - truth, axis=1)[0] for m in (found, plain))
    assert (left < bias / 3).all()
    errors = physical(found, "scalar") - truth
    twin = found.tables["scalar"].twin * found.scales["scalar"]
    np.testing.assert_allclose(
        np.linalg.norm(errors, axis=1) / np.linalg.norm(twin, axis=1), 1, rtol=0.6
    )


def test_subdomains_that_touch_holes_are_dropped_and_counted(client):
    data = heat(ny=128, nx=128)
    whole = measured(client, data, size=16, subdomains=100, method="paper")
    data.c[20, 70, 70], data.c[5, 5, 5] = np.nan, np.inf
    found = measured(client, data, size=16, subdomains=100, method="paper")
    kept = {tuple(corner) for corner in found.rows[None].corners}
    rows = [tuple(corner) in kept for corner in whole.rows[None].corners]
    assert 0 < found.dropped == 100 - len(kept) < 10 and "holes" in found.warnings[-1]
    np.testing.assert_allclose(
        physical(found, "scalar"), physical(whole, "scalar")[:, rows], atol=1e-9
    )
    data.c[::8, ::8, ::8] = np.nan
    with pytest.raises(SpiderError, match="touch missing values"):
        measured(client, data, size=16, method="paper")


def test_a_damaged_chunk_stops_the_run_or_is_skipped(client, tmp_path):
    store = tmp_path / "heat.zarr"
    heat(ny=96, nx=96).chunk(32).to_zarr(store, consolidated=False)
    (store / "c" / "c" / "0" / "1" / "2").write_bytes(b"not a chunk")
    with pytest.raises(SpiderError, match=r"c\[0:32, 32:64, 64:96\].*damaged=.skip."):
        measured(client, store, size=16)
    found = measured(client, store, size=16, damaged="skip")
    assert found.dropped and any("32:64, 64:96" in warning for warning in found.warnings)
    assert np.isfinite(found.tables["scalar"].values).all()
