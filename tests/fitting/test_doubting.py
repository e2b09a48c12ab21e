"""Doubting a PSF that does not suit the image, and estimating one where there is none."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_sparse_rl as srl
from napari_sparse_rl.psf.widths import fwhm


@pytest.fixture(scope="module")
def scene(bench):
    return bench.seen(bench.spots(), bench.psf(), 1000)


def widened(psf, factor):
    return ndimage.zoom(psf, (2 * round(12 * factor) + 1) / 25, order=3).clip(0)


def test_a_psf_that_is_too_wide_is_narrowed_with_a_warning(bench, scene):
    image, sample = (each[4:24, :48, :48] for each in scene)
    with pytest.warns(srl.RestorationWarning, match="too wide"):
        result = srl.deconvolve(image, widened(bench.psf(), 1.3), method="rl", iterations=20)
    assert np.square(result.image - sample).sum() < 0.7 * np.square(image - sample).sum()
    assert np.all(np.less(fwhm(result.psf), 1.1 * np.array(fwhm(bench.psf()))))


def test_the_check_can_be_turned_off(bench, scene):
    wide = widened(bench.psf(), 1.3)
    (channel,) = bench.prepared(scene[0], wide, check_psf=False)
    assert bench.distance(channel.used_psf, wide / wide.sum()) < 1e-4


@pytest.mark.parametrize("case", ["points", "grating", "saturated", "flicker", "camera pattern"])
def test_the_right_psf_raises_no_doubt(bench, case):
    rng, sample = np.random.default_rng(1), bench.spots(size=0)
    if case == "grating":
        sample = sample + 0.02 * (np.arange(72) % 4 == 0) * np.hanning(28)[:, None, None] ** 8
    image, _ = bench.seen(sample, bench.psf(), 3000)
    if case == "saturated":
        image = np.minimum(image, 1023)
    elif case == "flicker":
        image = np.rint(image * rng.normal(1, 0.05, (28, 1, 1)))
    elif case == "camera pattern":
        image = np.rint(image + rng.normal(100, 3, (72, 72)))
    (channel,) = bench.prepared(image, bench.psf(), **asdict(bench.optics()))
    assert not any(code.startswith("psf-") for code in bench.codes(channel))


@pytest.mark.parametrize("seed", range(3))
def test_the_right_psf_of_a_shallow_bright_stack_is_not_narrowed(bench, seed):
    rng, psf = np.random.default_rng(seed), bench.psf()
    field = ndimage.gaussian_filter(rng.normal(size=(40, 72, 72)), (4, 10, 10), mode="wrap")
    light = signal.fftconvolve(40 + 2000.0 * (field > 0), psf, "same")[:, 6:-6, 6:-6].clip(0)
    image = rng.poisson(light[10 : 11 + int(4 * fwhm(psf)[0])])
    (channel,) = bench.prepared(image, psf)
    assert "psf-too-wide" not in bench.codes(channel)


def nuclei(shape, seed):
    rng = np.random.default_rng(seed)
    fields = [ndimage.gaussian_filter(rng.normal(size=shape), size, mode="wrap") for size in (9, 2)]
    return ndimage.gaussian_filter((fields[0] > 0) * np.exp(0.3 * fields[1] / fields[1].std()), 0.7)


@pytest.mark.parametrize("factor", [1.0, 1.3, 1.7])
def test_trials_find_a_wide_psf_that_the_spectrum_of_nuclei_lets_pass(bench, factor):
    psf = bench.psf()[12] / bench.psf()[12].sum()
    image, sample = (each[12:-12, 12:-12] for each in bench.seen(nuclei((224, 224), 2), psf, 2000))
    result = srl.deconvolve(image, widened(psf, factor))
    assert ("psf-too-wide" in bench.codes(result)) == (factor > 1)
    assert np.square(result.image - sample).sum() < 0.7 * np.square(image - sample).sum()
    again = srl.deconvolve(image, widened(psf, factor), settings=result.settings)
    np.testing.assert_allclose(again.image, result.image, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("density", [1e-3, 5e-2])
def test_trials_leave_the_right_psf_of_bright_points_alone(bench, density):
    psf, rng = bench.psf()[12] / bench.psf()[12].sum(), np.random.default_rng(3)
    image, _ = bench.seen(1.0 * (rng.random((200, 200)) < density), psf, 3000)
    (channel,) = bench.prepared(image, psf, iterations=20)
    assert "psf-too-wide" not in bench.codes(channel)


@pytest.mark.parametrize("period", [6, 10])
def test_trials_leave_the_right_psf_of_bright_stripes_alone(bench, period):
    psf, (y, x) = bench.psf()[12] / bench.psf()[12].sum(), np.indices((180, 180))
    image, _ = bench.seen(1 + np.cos(2 * np.pi * (x + 0.3 * y) / period), psf, 2000)
    (channel,) = bench.prepared(image[12:-12, 12:-12], psf, iterations=20)
    assert "psf-too-wide" not in bench.codes(channel)


@pytest.mark.parametrize("shape", [(6000,), (40, 1, 200), (40, 200, 1)])
def test_trials_take_an_image_that_is_one_pixel_wide(shape):
    rng, sigmas = np.random.default_rng(0), [2.0 * (n > 1) for n in shape]
    psf = ndimage.gaussian_filter(
        np.pad(np.ones([1] * len(shape)), [(8 * (n > 1),) for n in shape]), sigmas
    )
    sample = 50 + 400.0 * (ndimage.gaussian_filter(rng.normal(size=shape), 8) > 0)
    image = rng.poisson(ndimage.gaussian_filter(sample, sigmas))
    result = srl.deconvolve(image, psf, axes="ZYX"[-len(shape) :])
    assert np.square(result.image - sample).sum() < np.square(image - sample).sum()


def test_sheets_of_membrane_in_a_deep_stack_do_not_refute_their_own_psf(bench):
    rng, psf = np.random.default_rng(1), bench.psf()
    field = ndimage.gaussian_filter(rng.normal(size=(48, 96, 96)), (4, 9, 9), mode="wrap")
    image, _ = bench.seen(np.exp(-np.square(field / field.std() - 0.5) / 0.03), psf)
    (channel,) = bench.prepared(image[10:-10, 8:-8, 8:-8], psf, iterations=20)
    assert "psf-too-wide" not in bench.codes(channel)


def test_a_psf_that_is_upside_down_is_named_and_left_as_it_is(bench):
    true = bench.psf(sample_index=1.44, depth_um=6)
    image, _ = bench.seen(bench.spots(), true)
    right, wrong = (bench.prepared(image, psf)[0] for psf in (true, true[::-1]))
    assert "psf-upside-down" in bench.codes(wrong) - bench.codes(right)
    assert bench.distance(wrong.used_psf, true[::-1]) < 1e-4


def test_a_psf_that_the_optics_cannot_give_is_named(bench, scene):
    narrow = ndimage.zoom(bench.psf(), 13 / 25, order=1)
    (channel,) = bench.prepared(scene[0], narrow, **asdict(bench.optics()))
    assert "psf-contradicts-optics" in bench.codes(channel)


@pytest.mark.parametrize("part", [np.s_[:], np.s_[14]], ids=["stack", "plane"])
def test_an_estimate_is_a_little_narrower_than_the_truth(bench, part):
    psf = bench.psf() if part == np.s_[:] else bench.psf()[12]
    sample = bench.spots() if part == np.s_[:] else bench.spots((6, 160, 160)).sum(0)
    (channel,) = bench.prepared(bench.seen(sample, psf)[0], "estimate", spacing_um=())
    shares = np.divide(fwhm(channel.used_psf), fwhm(psf))
    assert np.all((shares > 0.6) & (shares < 1.05)), shares
    assert "psf-estimated" in bench.codes(channel) and channel.settings.psf == "estimate"


def test_an_estimate_keeps_within_what_the_header_allows(bench):
    image, _ = bench.seen(bench.spots(size=(1.5, 3, 3)), bench.psf())
    blind, hinted = (
        fwhm(bench.prepared(image, "estimate", **known)[0].used_psf)[2]
        for known in ({}, {"na": 1.4, "emission_nm": 580})
    )
    assert hinted < 1.2 * fwhm(bench.psf())[2] < blind


@pytest.mark.parametrize("shape", [(40,), (5, 6), (3, 40, 40), (8, 1, 40), (8, 40, 40)])
@pytest.mark.parametrize("level", [0, 20])
def test_an_estimate_takes_any_image(shape, level):
    image = np.random.default_rng(0).poisson(level, shape)
    result = srl.deconvolve(image, "estimate", method="rl", iterations=8, axes="ZYX"[-len(shape) :])
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.05, abs=1e-6)
    assert max(fwhm(result.psf)) < 2.5
