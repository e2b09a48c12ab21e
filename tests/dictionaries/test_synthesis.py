import numpy as np
import pytest
from scipy import ndimage

import napari_sparse_rl as srl
from napari_sparse_rl.auto.resolution import Resolution, default_dictionary
from napari_sparse_rl.domain import Domain
from napari_sparse_rl.solver.rules import analysed

FLOAT = np.dtype(float)
RNG = np.random.default_rng(0)


def assert_adjoint(synthesis, domain, coefficients):
    image, drawn = RNG.random(domain.shape), np.empty(domain.shape)
    synthesis.forward(coefficients, drawn)
    assert coefficients @ analysed(synthesis, image.copy()) == pytest.approx(
        (drawn * image).sum(), rel=1e-11
    )


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 31), (1, 12, 17), (5, 7, 6)])
@pytest.mark.parametrize(
    "dictionary",
    [srl.Haar([0, 2]), srl.Splines(range(3)), srl.Atoms([[1, 2, 7], [3, 1, 0, 2], [1]])],
    ids=repr,
)
def test_adjoint(dictionary, shape, periodic):
    domain = Domain(shape, (0, 0, 0) if periodic else dictionary.reach(shape), periodic)
    synthesis = dictionary.on(domain, FLOAT)
    assert synthesis.size == dictionary.coefficient_count(domain)
    assert_adjoint(synthesis, domain, RNG.random(synthesis.size))


def test_a_haar_coefficient_covers_the_voxels_from_its_own_on():
    synthesis, drawn = (
        srl.Haar([2]).on(Domain((1, 1, 9), periodic=True), FLOAT),
        np.empty((1, 1, 9)),
    )
    synthesis.forward(np.eye(9)[3], drawn)
    np.testing.assert_allclose(drawn.ravel(), [0, 0, 0, 0.5, 0.5, 0.5, 0.5, 0, 0])


@pytest.mark.parametrize("sigmas", [(1.2, 1.5, 1.5), (0, 0.8, 3.4), (0, 5, 5), (2, 0, 1)])
@pytest.mark.parametrize("separable", [False, True])
def test_default_atoms_are_their_kernels_on_their_grids(sigmas, separable):
    dictionary = default_dictionary(Resolution(sigmas, 0.01), separable)
    domain = Domain(tuple(n if sigma else 1 for n, sigma in zip((4, 27, 30), sigmas, strict=True)))
    synthesis = dictionary.on(domain, FLOAT)
    assert synthesis.size == dictionary.coefficient_count(domain)
    volume, coefficients = RNG.random(domain.shape), np.zeros(synthesis.size)
    for bank in synthesis.banks:
        for row, plane in zip(bank.rows(coefficients), volume, strict=True):
            pixels, length = np.zeros(bank.sample_size), bank.run_length
            bank.sample(plane, pixels)
            for own, shared in bank.starts:
                row[own : own + length] = pixels[shared : shared + length]
    assert_adjoint(synthesis, domain, coefficients)
    for atom in dictionary.atoms:
        on_grid, grid = np.zeros_like(volume), np.s_[:, :: atom.step[0], :: atom.step[1]]
        on_grid[grid] = volume[grid]
        expected = ndimage.convolve(on_grid, atom.plane[None], mode="constant")
        expected = ndimage.gaussian_filter(expected, (atom.sigma_z, 0, 0), truncate=3)
        np.testing.assert_allclose(
            synthesis.light_of(coefficients, atom.name), expected, atol=1e-12
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda: srl.Splines(3),
        lambda: srl.Splines([]),
        lambda: srl.Haar([-1]),
        lambda: srl.Haar([1, 1]),
        lambda: srl.Atoms([]),
        lambda: srl.Atoms([[1, -1]]),
        lambda: srl.Atoms([[0, 0]]),
    ],
)
def test_bad_dictionaries_are_refused(make):
    with pytest.raises(ValueError, match=r"levels|[Kk]ernel"):
        make()
