import numpy as np
import pytest
from astropy.io import fits
from photutils.aperture import CircularAperture, aperture_photometry
from photutils.centroids import centroid_2dg
from photutils.profiles import RadialProfile

import pixelyard

Y, X = np.indices((120, 140))


def field(seed, fwhm=4.0, height=3000.0, x=70.3, y=55.8):
    star = height * np.exp(-4 * np.log(2) * ((X - x) ** 2 + (Y - y) ** 2) / fwhm**2)
    return np.random.default_rng(seed).poisson(star + 400).astype(float)


@pytest.mark.parametrize("fwhm", [3, 4.5, 6, 14])
def test_it_agrees_with_photutils(fwhm):
    image = field(0, fwhm)
    star = pixelyard.measure(image, 73, 53)
    half = round(2 * fwhm)
    cutout = image[56 - half : 57 + half, 70 - half : 71 + half] - 400
    centre = centroid_2dg(cutout) + np.array([70, 56]) - half
    assert (star.x, star.y) == pytest.approx(centre, abs=0.05)
    profile = RadialProfile(image - 400, centre, np.arange(0, 3 * fwhm, 0.25), method="center")
    assert star.fwhm == pytest.approx(profile.gaussian_fwhm, rel=0.02)
    sums = aperture_photometry(image - 400, CircularAperture(centre, star.aperture))
    assert star.flux == pytest.approx(sums["aperture_sum"][0], rel=0.02)
    assert (star.peak, star.warnings) == (pytest.approx(image.max() - 400, abs=3), ())


def test_the_error_is_the_real_scatter(tmp_path):
    stars = []
    for seed in range(60):
        fits.writeto(tmp_path / "a.fits", field(seed) / 2, fits.Header({"GAIN": 2}), overwrite=True)
        stars.append(pixelyard.measure(tmp_path / "a.fits", 70, 56))
    assert np.std([star.flux for star in stars]) == pytest.approx(stars[0].flux_error, rel=0.25)


def test_a_hot_pixel_a_hole_and_a_negative_star():
    image, clean = field(0), pixelyard.measure(field(0), 70, 56)
    assert pixelyard.measure(-image, 70, 56).flux == pytest.approx(-clean.flux)
    image[56, 70], image[50, 76] = np.nan, 9000
    star = pixelyard.measure(image, 74, 52)
    assert star.x == pytest.approx(clean.x, abs=0.02) and "filled in" in star.warnings[0]


def test_doubts_are_warned_of():
    assert pixelyard.measure(field(0).clip(0, 2000), 70, 56).saturated
    assert "leaves the image" in str(pixelyard.measure(field(0, x=4), 4, 56))
    assert "other light" in str(pixelyard.measure(field(0) + field(1, x=81, height=900), 70, 56))


def test_a_close_neighbour_is_warned_of():
    blend = field(0) + field(1, x=75.3, height=900)
    assert "other light" in str(pixelyard.measure(blend, 70, 56))


@pytest.mark.parametrize("seed", range(5))
def test_light_in_the_ring_is_in_the_error_and_a_slope_is_not(seed):
    clean = pixelyard.measure(field(seed), 70, 56)
    glow = 60 * np.exp(-((X - 93) ** 2 + (Y - 56) ** 2) / 100)
    star = pixelyard.measure(field(seed) + glow, 70, 56)
    assert 2 * clean.flux_error < clean.flux - star.flux < 2 * star.flux_error
    assert pixelyard.measure(field(seed) + X / 2, 70, 56).flux_error < 1.3 * clean.flux_error


@pytest.mark.parametrize("seed", range(10))
def test_where_there_is_no_star(seed):
    hot = field(seed, height=0)
    hot[56, 70] = 9000
    for image in (field(seed, height=0), hot, np.zeros((9, 99)), np.full((99, 99), np.nan)):
        with pytest.raises(pixelyard.PixelyardError):
            pixelyard.measure(image, 70, 56 % len(image))
