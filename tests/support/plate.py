"""Closed-form A-scans of a 5 MHz probe over 20 mm of steel, with a point flaw 10 mm down at x = 6 mm."""

import numpy as np

WATER, STEEL = 1480.0, 5900.0


def burst(times, cycles=0.9):
    return np.exp(-((times * 5e6 / cycles) ** 2)) * np.cos(2 * np.pi * 5e6 * times)


def transmit_pulse(times, frequency=5e6):
    """It starts at time zero, overloads the receiver and rings for microseconds."""
    since = np.maximum(times, 0)
    return np.clip(20 * np.exp(-since / 1e-6) * np.sin(2 * np.pi * frequency * since), -1, 1)


def plate(times, x, *, water=0.02, cycles=0.9, noise=0.002):
    """Traces (x, t): a front wall of 0.8, the flaw of 0.15 and a back wall of -0.3."""
    entry = np.linspace(x, 6e-3, 300)
    legs = np.hypot(entry - x, water) / WATER + np.hypot(6e-3 - entry, 0.01) / STEEL
    aside = entry[legs.argmin(axis=0), np.arange(x.size)] - x
    beam = np.exp(-((aside / (0.05 * water)) ** 2))[:, None]
    flaw = 0.15 * beam * burst(times - 2 * legs.min(axis=0)[:, None], cycles)
    since = times - 2 * water / WATER
    walls = 0.8 * burst(since, cycles) - 0.3 * burst(since - 0.04 / STEEL, cycles)
    return walls + flaw + np.random.default_rng(0).normal(0, noise, flaw.shape)
