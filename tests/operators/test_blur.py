import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from napari_sparse_rl.domain import Domain
from napari_sparse_rl.machinery.threads import use_threads
from napari_sparse_rl.operators.blur import Blur, kernel_reach
from napari_sparse_rl.operators.kernel import odd_sized, trimmed

triples = lambda most: st.tuples(*[st.integers(1, n) for n in most])  # noqa: E731


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    triples((4, 13, 14)),
    triples((5, 6, 7)),
    st.sampled_from(["open", "narrow", "wide", "periodic"]),
)
def test_blur_and_adjoint_equal_the_dense_matrix(convolution_matrix, shape, psf_shape, boundary):
    rng = np.random.default_rng(0)
    psf = rng.random(psf_shape)
    reach = kernel_reach(odd_sized(psf))
    margin = {"open": reach, "narrow": tuple(r // 2 for r in reach), "periodic": (0, 0, 0)}
    margin["wide"] = tuple(r + 2 for r in reach)
    domain = Domain(shape, margin[boundary], periodic=boundary == "periodic")
    matrix = convolution_matrix(psf, shape, domain.shape, domain.margin, domain.periodic)
    blur = Blur(odd_sized(psf), domain, np.float64)
    volume, image = rng.random(domain.shape), rng.random(shape)
    np.testing.assert_allclose(blur.blurred(volume).ravel(), matrix @ volume.ravel(), atol=1e-11)
    back = blur.back_projected(image.__getitem__)
    np.testing.assert_allclose(back.ravel(), matrix.T @ image.ravel(), atol=1e-11)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(triples((4, 13, 14)), triples((4, 5, 5)), triples((3, 3, 3)), triples((4, 4, 4)))
def test_a_continued_margin_repeats_its_last_values(
    convolution_matrix, shape, reach, margin, continued
):
    rng = np.random.default_rng(0)
    psf = rng.random([2 * n - 1 for n in reach])
    margin, continued = (tuple(n - 1 for n in each) for each in (margin, continued))
    domain = Domain(shape, margin, continued=continued)
    places = np.arange(np.prod(domain.shape)).reshape(domain.shape)
    repeats = np.eye(places.size)[np.pad(places, [(n, n) for n in continued], "edge").ravel()]
    matrix = convolution_matrix(psf, shape, domain.lit.shape, domain.lit.margin, False) @ repeats
    blur = Blur(psf, domain, np.float64)
    volume, image = rng.random(domain.shape), rng.random(shape)
    np.testing.assert_allclose(blur.blurred(volume).ravel(), matrix @ volume.ravel(), atol=1e-10)
    back = blur.back_projected(image.__getitem__)
    np.testing.assert_allclose(back.ravel(), matrix.T @ image.ravel(), atol=1e-10)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(1, 801, 613), (11, 70, 150), (3, 1, 500)])
def test_large_planes_are_blurred_as_by_scipy_in_single_precision(shape, threads):
    rng = np.random.default_rng(0)
    psf = rng.random([min(n, 9) for n in shape])
    psf /= psf.sum()
    domain = Domain(shape, kernel_reach(psf))
    volume, image = rng.random(domain.shape, np.float32), rng.random(shape, np.float32)
    with use_threads(threads):
        blur = Blur(psf, domain, np.float32)
        blurred, back = blur.blurred(volume), blur.back_projected(image.__getitem__)
    np.testing.assert_allclose(blurred, signal.fftconvolve(volume, psf, "valid"), atol=1e-6)
    np.testing.assert_allclose(back, signal.correlate(image, psf, method="fft"), atol=1e-6)


@pytest.mark.parametrize(("lost", "length"), [(0, 5), (0.02, 3), (0.5, 1)])
def test_trimming_keeps_the_centre(lost, length):
    kernel = np.array([0, 0, 0.01, 0.1, 0.79, 0.1, 0, 0, 0])
    kept = trimmed(kernel, lost)
    assert len(kept) == length
    assert kept[length // 2] == 0.79
