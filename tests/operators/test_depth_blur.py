import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_sparse_rl.domain import Domain
from napari_sparse_rl.operators.depth_blur import DepthBlur, KernelsByDepth


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(1, 7), st.integers(1, 7), st.integers(1, 6)),
    reach=st.tuples(st.integers(0, 4), st.integers(0, 2), st.integers(0, 2)),
    boundary=st.sampled_from(["open", "narrow", "wide", "periodic", "continued"]),
    symmetric=st.booleans(),
    first_plane=st.integers(-3, 9),
)
def test_blur_and_adjoint_equal_the_dense_matrix(
    convolution_matrix, shape, reach, boundary, symmetric, first_plane
):
    rng = np.random.default_rng(0)
    planes = np.array([-1.0, 2.5, 4.0, 11.0])
    kernels = rng.random((len(planes), *(2 * r + 1 for r in reach)))
    if symmetric:
        kernels = kernels + kernels[:, :, ::-1, ::-1]
    margins = {"open": reach, "narrow": [r // 2 for r in reach], "wide": [r + 1 for r in reach]}
    margin = tuple((0, 0, 0) if boundary == "periodic" else margins.get(boundary, reach))
    domain = Domain(shape, margin, periodic=boundary == "periodic")

    source_planes = np.indices(domain.shape)[0].ravel() - margin[0] + first_plane
    matrix = sum(
        convolution_matrix(kernel, shape, domain.shape, margin, domain.periodic)
        * np.interp(source_planes, planes, unit)
        for kernel, unit in zip(kernels, np.eye(len(planes)), strict=True)
    )
    if boundary == "continued":
        domain = Domain(shape, continued=reach)
        places = np.pad(np.arange(np.prod(shape)).reshape(shape), [(r, r) for r in reach], "edge")
        matrix = matrix @ np.eye(np.prod(shape))[places.ravel()]
    by_depth = KernelsByDepth(planes, kernels)
    blur = DepthBlur(by_depth, domain, np.float64, first_plane)
    volume, image = rng.random(domain.shape), rng.random(shape)
    np.testing.assert_allclose(blur.blurred(volume).ravel(), matrix @ volume.ravel(), atol=1e-10)
    back = blur.back_projected(image.__getitem__)
    np.testing.assert_allclose(back.ravel(), matrix.T @ image.ravel(), atol=1e-10)
    assert blur._transfer.shape[1] <= by_depth.most_spans(domain.lit.shape[0])
