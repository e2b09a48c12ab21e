"""No flaw is found in sound data, however dark, sparse or sharp."""

import numpy as np
import pytest
from scipy import ndimage

import napari_sparse_rl as srl
from napari_sparse_rl.inspection.defects import DefectRule
from napari_sparse_rl.jobs.preparing.checking import check
from napari_sparse_rl.jobs.preparing.volumes import Source


def found_in(image):
    return [finding.code for finding in check(Source(image, "ZYX"[-image.ndim :]), srl.Settings())]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("peak", [2, 40, 3000])
def test_a_camera_and_a_photon_counter(make_camera, peak, seed):
    camera = make_camera(peak=peak, seed=seed)
    assert set(found_in(camera.clean)) <= {"not-photon-noise"}  # read noise, at 2 photons
    assert found_in(camera.rng.poisson(camera.light)) == []


@pytest.mark.parametrize("shape", [(160, 160), (8, 96, 96)])
@pytest.mark.parametrize(("sigma", "background"), [(1.5, 0), (1.5, 0.02), (0.6, 3)])
def test_spots_on_true_darkness_and_sharp_spots(shape, sigma, background):
    rng = np.random.default_rng(1)
    spots = np.zeros(shape)
    spots[tuple(rng.integers(0, shape, (12, len(shape))).T)] = rng.uniform(500, 3000, 12)
    assert found_in(rng.poisson(ndimage.gaussian_filter(spots, sigma) + background)) == []


@pytest.mark.parametrize(("shape", "sigma"), [((72, 72), 1.2), ((8, 32, 32), (0.4, 2, 2))])
def test_a_field_crowded_with_bright_spots(shape, sigma):
    rng = np.random.default_rng(0)
    light = ndimage.gaussian_filter(30000.0 * (rng.random(shape) < 0.003) + 0.5, sigma)
    assert found_in(rng.poisson(light)) == []


def test_the_noise_on_top_of_a_spot_is_no_hot_pixel():
    rng, point = np.random.default_rng(0), np.pad([[1.0]], 7)
    light = ndimage.gaussian_filter(point, 2)
    counts = rng.poisson(np.tile(2 + 100 * light / light.max(), (60, 60)))
    rule = DefectRule(1.0, 0.0, 0.0, isolation=10.0, finds_clusters=True)
    assert rule.mask(counts[None]) is None
    counts[7, 7] += 200
    assert np.argwhere(rule.mask(counts[None])).tolist() == [[0, 7, 7]]


def test_a_steep_slope_at_the_edge_is_no_hot_pixel():
    y, x = np.indices((96, 96))
    counts = np.random.default_rng(0).poisson(1000 + 900 * np.cos(0.75 * x + 0.23 * y))
    rule = DefectRule(1.0, 0.0, 0.0, isolation=10.0, finds_clusters=True)
    assert rule.mask(counts[None]) is None


def test_a_cell_in_an_empty_field():
    z, y, x = np.ogrid[-5:5, -60:60, -60:60]
    light = ndimage.gaussian_filter(80.0 * (9 * z**2 + y**2 + x**2 < 30**2), 1.5)
    assert found_in(np.random.default_rng(0).poisson(light)) == []


def test_a_sparse_noisy_real_channel(real_data):
    stack = srl.read(real_data / "more" / "Multiposition.lif")
    codes = {finding.code for finding in check(Source.from_stack(stack), srl.Settings())}
    assert not codes & {"processed", "no-pixel-noise", "padding", "defects"}
