"""Moving a recipe to another sharpness gives what choosing anew gives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.choosing import Sample, choose
from napari_sparse_rl.auto.sharpening import sharpened
from napari_sparse_rl.settings import Settings

SPOTS = 3000.0 * (np.random.default_rng(0).random((48, 56)) < 0.01)
SMOOTH = ndimage.gaussian_filter(SPOTS, 1.5) + 2
NOISY = np.random.default_rng(1).poisson(SMOOTH)
PSF = ndimage.gaussian_filter(np.pad([[1.0]], 5), 1.5)


def moved_and_chosen(image, **values):
    asked = Settings(sharpness=0.7, **values)
    blurring = Blurring.of(PSF, image.shape, asked.dtype)
    neutral = choose(Sample.of(image, blurring, replace(asked, sharpness=0.0)), blurring)
    return sharpened(neutral, asked), choose(Sample.of(image, blurring, asked), blurring)


@pytest.mark.parametrize("method", ["srl", "rl", "rltv"])
@pytest.mark.parametrize("given", [{}, {"iterations": 7}, {"smoothing": 2.0, "weight": 0.01}])
def test_it_agrees_with_choosing_anew(method, given):
    moved, chosen = moved_and_chosen(NOISY, method=method, **given)
    assert moved.settings == chosen.settings


@pytest.mark.parametrize(
    ("image", "values"),
    [(SMOOTH, {}), (SMOOTH, {"method": "rl"}), (NOISY, {"dictionary": "haar:0-1"})],
)
def test_it_declines_rather_than_differ(image, values):
    moved, chosen = moved_and_chosen(image, **values)
    assert moved is None or moved.settings == chosen.settings
