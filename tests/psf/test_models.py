import numpy as np
import psf as psf_package
import pytest
from microscPSF import microscPSF
from scipy import signal, special

from napari_sparse_rl.errors import InputError
from napari_sparse_rl.psf.models import model_widths_nm, psf_for_image, psf_from_optics
from napari_sparse_rl.psf.widths import fwhm, peak_index

MODALITIES = ["confocal", "widefield", "spinning_disc", "two_photon"]
SPACING = (0.15, 0.05, 0.05)


def mirrored(half):
    return np.concatenate([half[:0:-1], half])


def test_low_na_gives_the_airy_pattern_and_a_squared_sinc(optics):
    microscope = optics("widefield", na=0.15, immersion_index=1.0)
    across = psf_from_optics(microscope, (0.05, 0.05), shape=(1, 241))[0, 121:]
    v = 2 * np.pi * 0.15 / 0.525 * 0.05 * np.arange(1, 121)
    airy = (2 * special.j1(v) / v) ** 2
    np.testing.assert_allclose(across / across[0], airy / airy[0], atol=0.005)
    along = psf_from_optics(microscope, (1, 0.05, 0.05), shape=(201, 1, 1)).ravel()
    sinc = np.sinc(np.arange(-100, 101) * (1 - np.sqrt(1 - 0.15**2)) / 0.525) ** 2
    np.testing.assert_allclose(along / along.max(), sinc, atol=0.005)


@pytest.mark.parametrize(("na", "index"), [(0.75, 1.0), (1.2, 1.333), (1.4, 1.518)])
@pytest.mark.parametrize(
    ("modality", "kind", "changes"),
    [
        ("widefield", psf_package.EMISSION, {}),
        ("two_photon", psf_package.TWOPHOTON, {"excitation_nm": 920}),
        ("confocal", psf_package.CONFOCAL, {"pinhole_au": 0.5}),
        ("confocal", psf_package.CONFOCAL, {"pinhole_au": 1.0}),
    ],
)
def test_widths_match_the_psf_package(optics, na, index, modality, kind, changes):
    microscope = optics(modality, na=na, immersion_index=index, **changes)
    extent_um, count = np.array([1.2 * index / na**2, 1.0 / na]), 48
    theirs = psf_package.PSF(
        psf_package.ISOTROPIC | kind,
        shape=(count, count),
        dims=tuple(extent_um),
        ex_wavelen=microscope.excitation_nm,
        em_wavelen=525,
        num_aperture=na,
        refr_index=index,
        underfilling=1e-3,
        pinhole_radius=microscope.pinhole_au * 0.61 * 0.525 / na,
    ).data
    widths = np.array([*fwhm(mirrored(theirs[:, 0])), *fwhm(mirrored(theirs[0]))])
    expected_nm = 1000 * widths * extent_um / (count - 1)
    axial_nm, lateral_nm, _ = model_widths_nm(microscope)
    assert axial_nm == pytest.approx(expected_nm[0], rel=0.05)
    # That package counts the field along the axis twice, which widens its focus at steep angles.
    if na / index <= 0.75:
        assert lateral_nm == pytest.approx(expected_nm[1], rel=0.05)


def test_high_na_matches_a_direct_sum_of_polarised_plane_waves(optics):
    polar = ((np.arange(150) + 0.5) / 150 * np.arcsin(1.4 / 1.518))[:, None]
    azimuth = np.arange(40) / 40 * 2 * np.pi
    sin, cos = np.sin(polar), np.cos(polar)
    direction = np.stack(np.broadcast_arrays(sin * np.cos(azimuth), sin * np.sin(azimuth), cos), -1)
    outward = np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], -1)
    tilted = cos[..., None] * outward - sin[..., None] * (0, 0, 1)
    points = np.array([(x, 0, z) for z in (0, 0.2, 0.4) for x in np.arange(11) * 0.04])
    waves = np.exp(2j * np.pi * 1.518 / 0.525 * direction @ points.T)
    expected = 0
    for polarisation in np.eye(3)[:2]:
        # The lens tilts the radial part of the field along with the ray.
        field = polarisation + (outward @ polarisation)[:, None] * (tilted - outward)
        total = np.einsum("abc,abp->cp", field * (sin * np.sqrt(cos))[..., None], waves)
        expected += (np.abs(total) ** 2).sum(0)
    ours = psf_from_optics(optics("widefield"), (0.01, 0.005, 0.005), shape=(81, 1, 161))
    ours = ours[40::20, 0, 80::8].ravel()
    np.testing.assert_allclose(ours / ours[0], expected / expected[0], atol=0.004)


@pytest.mark.parametrize(("na", "depth_um"), [(0.5, 0), (0.8, 0), (0.8, 30), (0.8, 80)])
def test_widths_and_skew_match_gibson_and_lanni(optics, na, depth_um):
    """Their model is scalar, so the two coincide up to a moderate NA."""
    parameters = microscPSF.m_params | {"NA": na, "ni": 1.518, "ni0": 1.518, "ns": 1.33}
    focus_um = depth_um * 1.518 / 1.33 + np.arange(-200, 201) * 0.05
    theirs = microscPSF.gLZRFocalScan(
        parameters, np.arange(50) * 0.02, -focus_um, pz=depth_um, wvl=0.525
    )
    peak = theirs[:, 0].argmax()
    expected_nm = (50 * fwhm(theirs[:, 0])[0], 20 * fwhm(mirrored(theirs[peak]))[0])
    microscope = optics("widefield", na=na, sample_index=1.33, depth_um=depth_um)
    np.testing.assert_allclose(model_widths_nm(microscope)[:2], expected_nm, rtol=0.05)
    ours = psf_from_optics(microscope, (0.05, 0.02, 0.02), shape=(201, 1, 1)).ravel()
    np.testing.assert_allclose(ours / ours.max(), theirs[peak - 100 : peak + 101, 0], atol=0.06)


@pytest.mark.parametrize("modality", ["confocal", "spinning_disc"])
def test_the_pinhole_is_a_convolution_with_a_disc(optics, modality):
    spacing, shape = (0.02, 0.01, 0.01), (61, 121, 121)
    sharp, spread = (
        psf_from_optics(optics("widefield", emission_nm=nm), spacing, shape=shape)[[30, 45, 60]]
        for nm in ((488, 525) if modality == "confocal" else (525, 488))
    )
    disc = np.clip(61 * 0.525 / 1.4 + 0.5 - np.hypot(*np.ogrid[-25:26, -25:26]), 0, 1)
    expected = (sharp * signal.fftconvolve(spread, disc[None], "same"))[:, 30:-30, 30:-30]
    ours = psf_from_optics(optics(modality), spacing, shape=(61, 61, 61))[[30, 45, 60]]
    np.testing.assert_allclose(ours / ours.max(), expected / expected.max(), atol=0.003)


@pytest.mark.parametrize("modality", MODALITIES)
def test_coarse_voxels_hold_the_sum_of_fine_ones(optics, modality):
    fine = psf_from_optics(optics(modality), (0.1, 0.04, 0.05), shape=(35, 63, 45))
    coarse = psf_from_optics(optics(modality), (0.7, 0.36, 0.45), shape=(5, 7, 5))
    binned = fine.reshape(5, 7, 7, 9, 5, 9).sum((1, 3, 5))
    np.testing.assert_allclose(coarse, binned, atol=0.003 * coarse.max())


def test_every_widefield_plane_holds_the_same_light(optics):
    planes = psf_from_optics(optics("widefield"), (0.5, 0.2, 0.2), shape=(9, 151, 151)).sum((1, 2))
    np.testing.assert_allclose(planes, 1 / 9, rtol=0.005)


def test_any_optics_give_a_centred_symmetric_psf_of_sum_one(optics):
    rng = np.random.default_rng(0)
    for modality in MODALITIES * 6:
        index = rng.choice([1.0, 1.333, 1.518])
        microscope = optics(
            modality,
            na=index * rng.uniform(0.3, 0.97),
            immersion_index=index,
            sample_index=rng.choice([index, 1.33, 1.45]),
            depth_um=rng.uniform(0, 15),
            pinhole_au=rng.uniform(0.2, 4),
        )
        spacing = (rng.uniform(0.1, 1), *rng.uniform(0.04, 0.3, 2))[rng.integers(2) :]
        shape = tuple(rng.integers(1, 20, len(spacing)))
        psf = psf_from_optics(microscope, spacing, shape=shape)
        assert (psf.shape, psf.dtype) == (shape, np.float32)
        assert psf.min() >= 0
        assert psf.sum() == pytest.approx(1, rel=1e-5)
        assert peak_index(psf) == tuple(n // 2 for n in shape)
        odd = psf[..., 1 - shape[-2] % 2 :, 1 - shape[-1] % 2 :]
        assert np.array_equal(odd, odd[..., ::-1, :])
        assert np.array_equal(odd, odd[..., ::-1])


@pytest.mark.parametrize("modality", ["confocal", "spinning_disc", "two_photon"])
def test_the_automatic_size_holds_most_light_and_no_empty_margin(optics, modality):
    automatic = psf_from_optics(optics(modality), SPACING)
    generous = psf_from_optics(optics(modality), SPACING, shape=[3 * n for n in automatic.shape])
    assert 0.93 < generous.max() / automatic.max() < 0.99


def test_the_image_caps_the_size(optics):
    free = psf_from_optics(optics("widefield"), SPACING)
    shallow = psf_for_image(optics("widefield"), SPACING, (5, 512, 20))
    assert (shallow.shape[0], shallow.shape[2]) == (9, 39)
    assert shallow.shape[1] < free.shape[1] / 3
    assert psf_for_image(optics("widefield"), SPACING, (500,) * 3).shape[1:] == free.shape[1:]


def test_a_widefield_psf_fades_out_inside_a_deep_stack(optics):
    cut = psf_from_optics(optics("widefield"), SPACING)
    faded = psf_for_image(optics("widefield"), SPACING, (500,) * 3)
    by_plane = faded.sum((1, 2))
    assert np.abs(np.diff(by_plane, prepend=0, append=0)).max() < 0.1 * by_plane.max()
    assert faded.max() == pytest.approx(cut.max(), rel=0.05)
    confocal = psf_for_image(optics("confocal"), SPACING, (500,) * 3)
    assert np.array_equal(confocal, psf_from_optics(optics("confocal"), SPACING))


@pytest.mark.parametrize(
    ("spacing", "shape", "message"),
    [
        ((150, 50, 50), None, "spacing_um.*in nm"),
        ((200, 0.05, 0.05), None, "along Z"),
        ((65, 65), None, "spacing_um.*in nm"),
        ((1e-7, 1e-7), None, "spacing_um"),
        ((0, 0.1, 0.1), None, "spacing_um"),
        ((None, 0.1, 0.1), None, "spacing_um"),
        (0.1, None, "spacing_um"),
        (SPACING, (9, 9), "shape"),
        (SPACING, (9, 0, 9), "shape"),
        (SPACING, (9.5, 9, 9), "shape"),
        (SPACING, (10**5,) * 3, "GB"),
        ((30, 5, 5), (2001, 201, 201), "too many wavelengths"),
    ],
)
def test_impossible_grids_are_refused(optics, spacing, shape, message):
    with pytest.raises(InputError, match=message):
        psf_from_optics(optics(), spacing, shape=shape)
