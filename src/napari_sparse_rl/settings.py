"""The one value that describes a run, with its defaults, limits and help texts."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass, field, fields, replace
from typing import Any

from napari_sparse_rl.errors import InputError
from napari_sparse_rl.media import MEDIA, index_of


@dataclass(frozen=True)
class Spec:
    """What a setting means and may hold. Widgets and flags are built from this."""

    label: str
    help: str
    kind: type
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    positive: bool = False
    methods: tuple[str, ...] = ("srl", "rl", "rltv")
    is_argument: bool = False
    """Whether `deconvolve` takes it by name, and not only through `Settings`."""
    is_correction: bool = False
    """On by default, but off when a result from before it existed is repeated."""
    is_recorded: bool = False
    """Written by a run so that it can be repeated, and not meant to be typed or shown."""


def _setting(default: Any, label: str, kind: type, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(label, help, kind, **limits)})


def _correction(label: str, help: str) -> Any:
    return _setting(True, label, bool, help, is_correction=True)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to restore one channel. `None` means: take it from the data or the file."""

    method: str = _setting(
        "srl",
        "Method",
        str,
        "Sparse RL (srl), plain Richardson-Lucy (rl), or RL with total variation (rltv).",
        choices=("srl", "rl", "rltv"),
    )
    sharpness: float = _setting(
        0.0,
        "Sharpness",
        float,
        "From -1 (smoother) to 1 (sharper). 0 aims at the most accurate image.",
        minimum=-1,
        maximum=1,
    )
    iterations: int | None = _setting(
        None, "Iterations", int, "How many iterations to run at most.", minimum=1
    )
    tolerance: float = _setting(
        0.0,
        "Tolerance",
        float,
        "Stop once an iteration changes the estimate by less than this fraction. 0 turns it off.",
        minimum=0,
    )
    weight: float | None = _setting(
        None,
        "Weight",
        float,
        "Strength of the noise suppression: for SRL in standard deviations of the noise, "
        "for RLTV the weight of the total variation (no unit).",
        minimum=0,
        methods=("srl", "rltv"),
    )
    smoothing: float | None = _setting(
        None,
        "Smoothing",
        float,
        "How strongly the default SRL smooths what the data do not insist on. 1 is the usual.",
        minimum=0,
        methods=("srl",),
    )
    dictionary: str | None = _setting(
        None,
        "Dictionary",
        str,
        "The atoms to build the image from: 'splines:0-3', 'haar:0-2' or a saved dictionary file. "
        "By default, spots and ridges sized from the PSF.",
        methods=("srl",),
    )
    accelerate: bool = _setting(
        True, "Accelerate", bool, "Use momentum, to reach the result in fewer iterations."
    )
    boundary: str = _setting(
        "open",
        "Boundary",
        str,
        "open: the sample continues beyond the image. periodic: the image wraps around.",
        choices=("open", "periodic"),
    )
    offset: float | None = _setting(
        None, "Offset", float, "The grey level that the detector gives with no light."
    )
    gain: float | None = _setting(
        None, "Gain", float, "Grey levels per detected photon.", positive=True
    )
    read_noise: float | None = _setting(
        None,
        "Read noise",
        float,
        "Standard deviation of the detector's noise with no light, in grey levels.",
        minimum=0,
    )
    background: float | None = _setting(
        None,
        "Background",
        float,
        "Even light that is not part of the sample, in grey levels above the offset.",
        minimum=0,
    )
    remove_background: bool = _setting(
        False, "Remove background", bool, "Leave the offset and background out of the result."
    )
    saturation: float | None = _setting(
        None,
        "Saturation",
        float,
        "Voxels at or above this grey level count as unobserved. By default it is detected.",
    )
    black_level: float | None = _setting(
        None,
        "Black level",
        float,
        "Voxels at or below this grey level count as at most that bright. By default it is "
        "detected.",
    )
    detail_px: float | None = _setting(
        None,
        "Detail size",
        float,
        "When only noise is removed: the standard deviation of the finest detail, in pixels.",
        minimum=0.5,
        maximum=8,
        methods=("srl",),
    )
    blur: str | None = _setting(
        None,
        "Blur",
        str,
        "undo: deconvolve. keep: only remove noise. By default it is undone, unless a trial with "
        "the PSF does not explain the data.",
        choices=("undo", "keep"),
    )
    dtype: str = _setting(
        "float32",
        "Precision",
        str,
        "The number type of the computation and its result.",
        choices=("float32", "float64"),
    )

    mask_padding: bool = _correction(
        "Mask padding", "Leave out borders, wedges, gaps and blank planes that hold no data."
    )
    mask_defects: bool = _correction(
        "Mask defects", "Leave out hot and dead pixels and columns, and cosmic rays."
    )
    correct_flicker: bool = _correction(
        "Correct flicker", "Divide out changes of brightness from one plane to the next."
    )
    align_lines: bool = _correction(
        "Align lines", "Align the odd and even lines of a bidirectional scan."
    )
    detect_clipping: bool = _correction(
        "Detect clipping", "Find a black level that is too high, and saturation at any value."
    )
    detect_processing: bool = _correction(
        "Detect processing", "Change little in an image that is deconvolved or denoised already."
    )
    measure_correlation: bool = _correction(
        "Measure correlation", "Allow for noise that neighbouring pixels share."
    )
    check_choices: bool = _correction(
        "Check choices",
        "Test the smoothing and the stop on held-out noise, and do less if the model does not fit.",
    )
    balance_thin_stacks: bool = _correction(
        "Balance thin stacks", "In two or three planes, let as much light enter as leaves."
    )
    long_steps: bool = _correction(
        "Long steps",
        "Let the default SRL reach its result in fewer, longer steps, with a narrower margin.",
    )
    adapt_psf: bool = _correction(
        "Adapt PSF", "Fit a PSF from the optics to the aberration that the image shows."
    )
    follow_depth: bool = _correction(
        "Follow depth",
        "Under an index mismatch, give each plane the PSF of its depth, and find which way Z runs.",
    )
    check_psf: bool = _correction(
        "Check PSF", "Test the PSF against the image, and narrow it if it is too wide."
    )

    transmitted: bool | None = _setting(
        None,
        "Transmitted light",
        bool,
        "The channel is not fluorescence: copy it unchanged. By default the header decides.",
    )
    psf: str | None = _setting(
        None,
        "PSF file",
        str,
        "An image file with the PSF, 'estimate' for a cautious one from the image, or 'none' to "
        "only remove noise. By default the PSF is made from the optics.",
    )
    psf_fit: str | None = _setting(
        None,
        "PSF fit",
        str,
        "What an earlier run found about the PSF, as its record holds it. No new fit is made.",
        is_recorded=True,
    )
    voxel_z_um: float | None = _setting(
        None, "Z step", float, "Distance between planes, in µm.", positive=True
    )
    voxel_y_um: float | None = _setting(
        None, "Pixel height", float, "Pixel size along Y, in µm.", positive=True
    )
    voxel_x_um: float | None = _setting(
        None, "Pixel width", float, "Pixel size along X, in µm.", positive=True
    )
    modality: str | None = _setting(
        None,
        "Microscope",
        str,
        "The kind of microscope.",
        choices=("confocal", "widefield", "spinning_disc", "two_photon", "sted", "light_sheet"),
    )
    na: float | None = _setting(
        None, "NA", float, "Numerical aperture of the objective.", positive=True
    )
    immersion_index: float | None = _setting(
        None,
        "Immersion index",
        float,
        "Refractive index of the immersion medium, or its name: air 1.0, water 1.333, oil 1.518.",
        positive=True,
    )
    sample_index: float | None = _setting(
        None,
        "Sample index",
        float,
        "Refractive index of the sample, or its medium's name, such as water or Vectashield. "
        "By default, that of the immersion medium.",
        positive=True,
    )
    depth_um: float | None = _setting(
        None, "Depth", float, "Depth of the middle plane below the coverslip, in µm.", minimum=0
    )
    z_direction: str | None = _setting(
        None,
        "Z direction",
        str,
        "Which way the focus moves from one plane to the next. By default the image decides.",
        choices=("into_sample", "towards_coverslip"),
    )
    emission_nm: float | None = _setting(
        None, "Emission", float, "Emission wavelength, in nm.", positive=True
    )
    excitation_nm: float | None = _setting(
        None, "Excitation", float, "Excitation wavelength, in nm.", positive=True
    )
    pinhole_au: float | None = _setting(
        None, "Pinhole", float, "Pinhole diameter, in Airy units.", positive=True
    )
    depletion_nm: float | None = _setting(
        None, "Depletion", float, "STED: wavelength of the depletion laser, in nm.", positive=True
    )
    sted_saturation: float | None = _setting(
        None,
        "STED saturation",
        float,
        "STED: the depletion's peak intensity over the one that halves the fluorescence.",
        minimum=0,
    )
    sted_3d_share: float | None = _setting(
        None,
        "STED 3-D share",
        float,
        "STED: the share of the depletion that sharpens along Z, from 0 (2-D STED) to 1.",
        minimum=0,
        maximum=1,
    )
    sheet_thickness_um: float | None = _setting(
        None,
        "Sheet thickness",
        float,
        "Light sheet: its full width at half maximum, in µm.",
        positive=True,
    )
    sheet_angle_deg: float | None = _setting(
        None,
        "Scan angle",
        float,
        "Light sheet, for a stage scan that is not deskewed: the angle in degrees between the "
        "stage's travel and the sheet. Negative if the sample drifts to lower indices.",
        minimum=-90,
        maximum=90,
    )
    sheet_scan_axis: str | None = _setting(
        None,
        "Scan axis",
        str,
        "Light sheet: the axis along which the sample drifts in a stage scan. By default x.",
        choices=("x", "y"),
    )

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None or entry.default is not None:
                object.__setattr__(self, entry.name, _checked(entry.name, value))


_ARGUMENTS = {
    *("psf", "method", "sharpness", "iterations", "tolerance", "weight", "smoothing", "dictionary"),
    *("accelerate", "boundary", "offset", "gain", "read_noise", "background", "remove_background"),
    *("saturation", "dtype", "adapt_psf"),
}
SPECS: dict[str, Spec] = {
    entry.name: replace(entry.metadata["spec"], is_argument=entry.name in _ARGUMENTS)
    for entry in fields(Settings)
}
CORRECTIONS = tuple(name for name, spec in SPECS.items() if spec.is_correction)


def _checked(name: str, value: Any) -> Any:
    """`value` as a plain Python value that the setting allows."""
    spec = SPECS[name]
    if name == "dtype" and not isinstance(value, str):  # NumPy's types and dtypes name themselves
        value = getattr(value, "__name__", str(value))
    if name == "dtype" and value == "float":
        value = "float64"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if name in ("psf", "dictionary") and isinstance(value, str) and value == "auto":
        return None
    if name in MEDIA and isinstance(value, str):
        return index_of(name, value)
    if spec.kind is bool:
        if value not in (True, False):
            raise InputError(f"{name} must be true or false, not {value!r}.")
        return bool(value)
    if spec.kind is str:
        if not isinstance(value, str):
            raise InputError(f"{name} must be text, not {value!r}.")
        if spec.choices and value.lower() not in spec.choices:
            raise InputError(f"{name} must be one of {', '.join(spec.choices)}, not {value!r}.")
        return value.lower() if spec.choices else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if spec.kind is int and not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if spec.positive and number <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}.")
    if number < spec.minimum:
        raise InputError(f"{name} must be at least {spec.minimum:g}, not {number:g}.")
    if number > spec.maximum:
        raise InputError(f"{name} must be at most {spec.maximum:g}, not {number:g}.")
    return spec.kind(number)
