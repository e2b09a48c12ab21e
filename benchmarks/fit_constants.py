"""Refit the constants of the default SRL, for the least error on simulated scenes.

    python benchmarks/fit_constants.py [--rounds 2] [--only pull_strength detail_gain]

Each round tries every constant a step up and a step down, and keeps what lowers the errors' cubic
mean, in which no scene pays much for another's gain. The microscopes and the seed are not those
of accuracy.py. It prints the constants, for `Constants` in auto/methods/guided_constants.py.
"""

import argparse
from dataclasses import asdict, replace

import numpy as np
from scipy.stats import pmean
from specimens import SPECIMENS, nmse, observed

import napari_sparse_rl as srl
from napari_sparse_rl.auto.blurring import Blurring
from napari_sparse_rl.auto.choosing import Sample, choose
from napari_sparse_rl.auto.methods.guided import GuidedMethod
from napari_sparse_rl.auto.methods.guided_constants import Constants
from napari_sparse_rl.auto.restoring import restore

PEAKS = (8, 30, 120, 500, 1500)
MICROSCOPES = (
    ("confocal", (0.16, 0.05, 0.05), (16, 64, 64), (13, 19, 19)),
    ("confocal", (0.25, 0.085, 0.085), (14, 64, 64), (9, 15, 15)),
    ("widefield", (0.25, 0.09, 0.09), (14, 56, 56), (13, 27, 27)),
    ("confocal", (0.045, 0.045), (192, 192), (25, 25)),
    ("widefield", (0.1, 0.1), (160, 160), (17, 17)),
)
FITTED = [n for n in asdict(Constants()) if n not in ("damping", "momentum_lead", "coarse_from")]
LEAST_GAIN = 0.002  # smaller gains would fit the noise of these scenes


def training_scenes(seed=101):
    rng = np.random.default_rng(seed)
    return [
        observed(specimen, microscope, PEAKS[(index + 2 * shift) % len(PEAKS)], rng, na=1.4)
        for shift, microscope in enumerate(MICROSCOPES)
        for index, specimen in enumerate(SPECIMENS)
    ]


def recipe_for(scene):
    blurring = Blurring.of(scene.psf, scene.counts.shape, "float32")
    return choose(Sample.of(scene.counts, blurring, srl.Settings(check_choices=False)), blurring)


def errors_of(constants, scenes, recipes):
    errors = []
    for scene, recipe in zip(scenes, recipes, strict=True):
        method = GuidedMethod(recipe.resolution, recipe.blurring, True, constants)
        tried = replace(recipe, method=method)
        errors.append(nmse(scene.truth, restore(scene.counts, tried, components=False).image))
    return np.array(errors)


def stepped(constants, name, step):
    value = getattr(constants, name)
    moved = value + 0.15 * step if name.endswith("exponent") else value * np.exp(step)
    return replace(constants, **{name: float(f"{moved:.3g}")})


def main(rounds, names):
    scenes = training_scenes()
    recipes, best = [recipe_for(scene) for scene in scenes], Constants()
    first, least = errors_of(best, scenes, recipes), 1.0
    for size in 0.4 * 0.6 ** np.arange(rounds):
        for name in names:
            for step in (size, -size):
                tried = stepped(best, name, step)
                ratios = errors_of(tried, scenes, recipes) / first
                if (error := pmean(ratios, 3)) < least * (1 - LEAST_GAIN):
                    best, least = tried, error
                    break
            print(f"{name} = {getattr(best, name)}: {least:.3f} of the error", flush=True)
    print(best)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=FITTED)
    args = parser.parse_args()
    main(args.rounds, args.only or FITTED)
