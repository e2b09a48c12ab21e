"""Each flaw is named, allowed for, and can be left alone."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import napari_sparse_rl as srl
from napari_sparse_rl.jobs.preparing.checking import check
from napari_sparse_rl.jobs.preparing.volumes import Source

Z, Y, X = np.ogrid[:10, :64, :72]
PADDED = {
    "border": ((Y < 5) | (X > 63), 0),
    "wedge": (X < 2 * Z, 0),
    "rotated": (Y + 0.3 * X < 18, 0),
    "gap at the offset's level": ((X > 30) & (X < 37), 200),
    "dropped plane": (Z == 4, 0),
    "bright fill": (Y > 55, 1000),
}


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.parametrize("kind", PADDED)
def test_padding_comes_back_as_it_was_and_harms_nothing(camera, clean_result, kind):
    where, fill = np.broadcast_to(PADDED[kind][0], camera.clean.shape), PADDED[kind][1]
    result = camera.restore(np.where(where, fill, camera.clean).astype(np.uint16))
    assert codes(result) == {"padding"}
    assert (result.image[where] == fill).all()
    assert result.settings.gain == pytest.approx(clean_result.settings.gain, rel=0.1)
    assert camera.error(result.image, ~where) < 1.3 * camera.error(clean_result.image, ~where)


@pytest.mark.parametrize(
    ("where", "grey"),
    [
        (np.s_[:, [9, 40], [20, 51]], 1500),
        (np.s_[:, [9, 40], [20, 51]], 0),
        (np.s_[[2, 7], [30, 11], [8, 60]], 9000),
        (np.s_[:, :, 33], 900),
    ],
    ids=["hot", "dead", "cosmic", "column"],
)
def test_defects_are_filled_from_the_model(camera, clean_result, where, grey):
    image = camera.clean.copy()
    image[where] = grey
    result = camera.restore(image)
    assert codes(result) == {"defects"}
    assert camera.error(result.image) < 1.15 * camera.error(clean_result.image)


def flickering(camera):
    factors = 1 + 0.15 * np.array([1, -1, 0.3, -0.8, 1.2, 0.2, -1.1, 0.9, -0.9, 0.2])
    return camera.record(camera.light * factors[:, None, None])


def test_flicker_is_divided_out(camera, clean_result):
    result = camera.restore(flickering(camera))
    assert "flicker" in codes(result)
    assert camera.error(result.image) < 1.4 * camera.error(clean_result.image)


def test_bleaching_stays(camera):
    image = camera.record(camera.light * 0.9**Z)
    result = camera.restore(image)
    assert codes(result) == set()
    first, last = ((result.image[half] - 200).sum() for half in np.s_[:5, 5:])
    assert first / last == pytest.approx((image[:5] - 200.0).sum() / (image[5:] - 200.0).sum(), 0.1)


def with_offset_lines(camera):
    light = camera.light.copy()
    for first, shift in enumerate((1.5, -1.5)):
        light[:, first::2] = ndimage.shift(light[:, first::2], (0, 0, shift), mode="nearest")
    return camera.record(light.clip(0))


def test_odd_and_even_lines_are_aligned(camera, clean_result):
    result = camera.restore(with_offset_lines(camera))
    assert "line-offset" in codes(result)
    assert camera.error(result.image) < 1.3 * camera.error(clean_result.image)


def test_a_high_black_level_means_at_most(camera, clean_result):
    black = int(np.quantile(camera.clean, 0.4))
    result = camera.restore(np.maximum(camera.clean.astype(int) - black, 0).astype(np.uint16))
    lit = camera.truth > black
    assert "black-level" in codes(result)
    assert result.image.min() >= 0
    assert camera.error(result.image + black, lit) < 1.6 * camera.error(clean_result.image, lit)


@pytest.mark.parametrize("seed", range(3))
def test_rl_does_not_stop_at_its_flat_start_under_a_high_black_level(seed):
    rng, point = np.random.default_rng(seed), np.pad(np.ones((1, 1, 1)), 5)
    field = ndimage.gaussian_filter(rng.normal(size=(12, 64, 64)), 3)
    truth = 200 + 60 * np.tanh(3 * field / field.std()) + 3000 * (rng.random(field.shape) < 5e-4)
    black = 150
    image = (rng.poisson(ndimage.gaussian_filter(truth, 1.5)) - black).clip(0)
    known = srl.Settings(method="rl", gain=1, offset=-black, black_level=0)
    assert srl.deconvolve(image, ndimage.gaussian_filter(point, 1.5), settings=known).iterations > 3


def test_a_high_black_level_is_found_where_the_noise_hardly_grows_with_the_light():
    rng = np.random.default_rng(0)
    light = ndimage.gaussian_filter(rng.normal(size=(8, 128, 128)), (2, 6, 6))
    image = np.rint(rng.normal(20 + 40 * light / light.std(), 15)).clip(0)
    assert "black-level" in [
        finding.code for finding in check(Source(image, "ZYX"), srl.Settings())
    ]


@pytest.mark.parametrize("scale", [1, 1 / 777])
def test_saturation_is_found_at_any_value(camera, scale):
    top = round(np.quantile(camera.clean, 0.98))
    result = camera.restore(np.minimum(camera.clean, top) * scale)
    assert "saturated" in codes(result)
    assert result.settings.saturation == pytest.approx(top * scale)


def test_saturation_is_found_at_a_few_photons(camera):
    counts = camera.rng.poisson(camera.light / 4)
    image = np.minimum(counts, np.quantile(counts, 0.985).astype(int))
    assert [finding.code for finding in check(Source(image, "ZYX"), srl.Settings())] == [
        "saturated"
    ]


def test_correlated_noise_is_measured_where_the_signal_is(camera):
    noise = ndimage.gaussian_filter(camera.clean - 200.0 - 3 * camera.light, (0, 0.7, 0.7))
    result = camera.restore(np.rint(200 + 3 * camera.light + noise))
    assert "correlated-noise" in codes(result)
    assert 0.5 < result.settings.gain / camera.gain < 1.5  # from the finest grain it would be 0.02


def test_a_deconvolved_image_is_returned_as_it_is(camera, clean_result):
    with pytest.warns(srl.RestorationWarning, match="already"):
        again = srl.deconvolve(clean_result.image, camera.psf)
    np.testing.assert_array_equal(again.image, clean_result.image)


def with_many_flaws(camera):
    image = flickering(camera)
    image[:, 20, 30], image[:, :6] = 3000, 0
    return image


def test_each_correction_can_be_turned_off(camera):
    off = dict.fromkeys(("mask_padding", "mask_defects", "correct_flicker", "align_lines"), False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", srl.RestorationWarning)
        for image in (with_many_flaws(camera), with_offset_lines(camera)):
            result = camera.restore(image, settings=srl.Settings(**off), iterations=1)
            assert not codes(result) & {"padding", "defects", "flicker", "line-offset"}


def test_tiles_and_time_points_are_mended_like_the_whole(make_camera):
    camera = make_camera((10, 64, 260))
    series = np.stack([with_many_flaws(camera), camera.clean, with_many_flaws(camera)])
    options = {"axes": "TZYX", "iterations": 4}
    whole = srl.deconvolve(series, camera.psf, **options)
    lazy = srl.deconvolve_lazily(series, camera.psf, max_memory="16MB", **options)
    assert {"padding", "defects", "flicker"} <= codes(whole)
    assert lazy.numblocks[-1] > 1
    np.testing.assert_allclose(lazy.compute(), whole.image, rtol=0.02)


def test_findings_show_before_a_run(camera):
    image = with_many_flaws(camera).astype(np.float32)
    image[3, 40, 40] = np.nan
    found = {finding.code for finding in check(Source(image, "ZYX"[-image.ndim :]), srl.Settings())}
    assert found == {"padding", "defects", "flicker", "not-finite"}


def test_a_processed_real_stack_does_not_grow(real_data):
    stack = srl.read(real_data / "formats" / "czi_widefield_tzc.czi")
    volume = np.asarray(stack.data[0, 0])
    with pytest.warns(srl.RestorationWarning, match="already"):
        result = srl.deconvolve(stack)
    assert 0 <= result.image.min() <= result.image[0, 0].max() <= 3 * volume.max()
