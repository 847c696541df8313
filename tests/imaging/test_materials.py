import numpy as np
import pytest

from echotank.imaging import MATERIALS, find_material, speed_from_thickness, water_speed


def test_water_speed_agrees_with_del_grosso_and_mader_1972():
    theirs = np.polynomial.Polynomial(
        [1402.38754, 5.03711129, -5.80852166e-2, 3.34198834e-4, -1.47800417e-6, 3.14643091e-9]
    )
    for celsius in range(0, 96, 5):
        assert water_speed(celsius) == pytest.approx(theirs(celsius), abs=0.05)
    assert water_speed(20) == pytest.approx(1482.343, abs=0.05)


@pytest.mark.parametrize("celsius", [-1, 293.15, float("nan")])
def test_temperature_out_of_range(celsius):
    with pytest.raises(ValueError, match="0 to 95 degrees Celsius"):
        water_speed(celsius)


def test_every_solid_has_a_plausible_poisson_ratio():
    for material in MATERIALS.values():
        if material.shear_speed is not None:
            ratio = (material.speed / material.shear_speed) ** 2
            assert 0.15 < (ratio - 2) / (2 * ratio - 2) < 0.45, material.name


def test_look_up_ignores_case_and_spelling_variants():
    assert find_material("Aluminum").speed == 6320
    assert find_material(" Stainless_Steel") is MATERIALS["stainless steel"]
    assert find_material("PMMA").name == "acrylic"


@pytest.mark.parametrize(
    ("name", "hint"), [("coper", "did you mean 'copper'"), ("steel 4340", "'steel'"), ("", "known materials")]
)
def test_unknown_material_gets_suggestions(name, hint):
    with pytest.raises(ValueError, match=hint):
        find_material(name)


@pytest.mark.parametrize(
    "name",
    ["carbon fibre", "glass", "polyethylene", "tungsten carbide", "lead zirconate", "manganese", "iron"],
)
def test_another_material_is_not_taken_for_a_slip(name):
    with pytest.raises(ValueError, match="sound speed") as refusal:
        find_material(name)
    assert "did you mean" not in str(refusal.value)


@pytest.mark.parametrize("name", ["carbon fibre", "Carbon-Fiber", "CFRP", "glass fibre laminate"])
def test_a_composite_gets_advice(name):
    with pytest.raises(ValueError, match="lay-up, so measure it on a known thickness"):
        find_material(name)


def test_speed_from_thickness_ignores_missing_and_stray_echoes():
    assert speed_from_thickness(0.03, 40e-6, 50e-6) == pytest.approx(6000)
    back = np.array([50, 50, np.nan, 44, 50]) * 1e-6
    assert speed_from_thickness(0.03, np.full(5, 40e-6), back) == pytest.approx(6000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0, 1, 2), "thickness"), ((1, 2, 1), "after"), ((1, np.nan, 1), "both echoes")],
)
def test_speed_from_thickness_refuses_nonsense(arguments, message):
    with pytest.raises(ValueError, match=message):
        speed_from_thickness(*arguments)
