"""Dark and flat ramps of a made-up detector, in plain NumPy."""

import numpy as np
from astropy.io import fits

INTERVAL_S = 2.0


class MadeUpDetector:
    """Four outputs in stripes. Counts are `true * (1 - loss * true)`, and so not a polynomial's."""

    knee = 0  # if not 0, wells fill gradually; a higher power is sharper
    row_noise_e = 0

    def __init__(self, side=96, gain=2.3, noise_e=18.0, coupling=0.015, loss_scatter=0.0, seed=0):
        random = self.random = np.random.default_rng(seed)
        shape = self.shape = side, side
        self.noise_e, self.coupling = noise_e, coupling
        self.gains = gain * np.array([0.96, 1.0, 1.05, 0.99])
        self.gain = np.repeat(self.gains, side // 4)
        self.bias = random.normal(9000, 400, shape)
        self.response = random.normal(1, 0.03, shape)
        self.dark = random.gamma(8, 0.01, shape)
        self.well_e = random.normal(100_000, 2000, shape)
        self.loss = 1e-6 * random.normal(1, loss_scatter, shape)
        self.noise = np.full(shape, noise_e / 2**0.5)
        places = random.choice(side * side, (6, 5), replace=False)
        kinds = "dead", "hot", "noisy", "non-linear", "low well", "odd response"
        self.planted = dict(zip(kinds, places, strict=True))
        self.response.flat[places[0]] = 0
        self.dark.flat[places[1]] = 5, 20, 100, 500, 2000
        self.noise.flat[places[2]] *= 3
        self.loss.flat[places[3]] *= 3.5
        self.well_e.flat[places[4]] = 40_000
        self.response.flat[places[5]] = 0.3, 0.5, 0.7, 1.4, 2
        self.is_good = np.ones(shape, bool)
        self.is_good.flat[places] = False

    def coupled(self, image):
        padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, "edge")
        around = padded[..., 2:, 1:-1] + padded[..., :-2, 1:-1]
        around = around + padded[..., 1:-1, 2:] + padded[..., 1:-1, :-2]
        return (1 - 4 * self.coupling) * image + self.coupling * around

    def true_rate(self, light):
        return self.coupled(light * self.response + self.dark) / self.gain

    def reads(self, light, count=30, flicker=0.0):
        random, size = self.random, (count, *self.shape)
        lamp = light * random.normal(1, flicker, (count, 1, 1))
        arrived = random.poisson((lamp * self.response + self.dark) * INTERVAL_S).astype(float)
        arrived += 1500 * (random.random(size) < 1e-4)
        charge = arrived.cumsum(axis=0) + random.normal(0, 60, self.shape)
        if self.knee:
            charge /= (1 + (charge.clip(0) / self.well_e) ** self.knee) ** (1 / self.knee)
        charge = np.minimum(charge, self.well_e)
        seen = self.coupled(charge * (1 - self.loss * charge)) + random.normal(0, self.noise, size)
        if self.row_noise_e:
            seen += random.normal(0, self.row_noise_e, (count, len(seen[0]), 1))
        return np.rint(self.bias + seen / self.gain).clip(0, 65535).astype(np.uint16)

    def write(self, directory, ramps=12, light=2000, **options):
        """Write the ramps, and return the words that give them to `characterise`."""
        words = []
        for kind, level in (("darks", 0), ("flats", light)):
            words.append(f"--{kind}")
            for number in range(ramps):
                words.append(directory / f"{kind}{number}.fits")
                fits.writeto(words[-1], self.reads(level, **options))
        side = self.shape[0]
        table = f"{{width = {side}, height = {side}, outputs = 4, order = 'stripes'}}"
        (directory / "d.toml").write_text(
            f'[[array]]\nnumber = 1\ndriver = "sim"\ndetector = {table}'
        )
        return [*words, "--interval", INTERVAL_S, "--config", directory / "d.toml"]
