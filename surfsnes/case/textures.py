"""Van Genuchten parameters of the twelve USDA textures, from Carsel and Parrish (1988)."""

from surfsnes.case import units
from surfsnes.errors import suggestion

SOURCE = "Carsel and Parrish 1988, Water Resour. Res. 24, 755"
# θr, θs, α in 1/cm, n, Ks in cm/d
TEXTURES = {
    "sand": (0.045, 0.43, 0.145, 2.68, 712.8),
    "loamy_sand": (0.057, 0.41, 0.124, 2.28, 350.2),
    "sandy_loam": (0.065, 0.41, 0.075, 1.89, 106.1),
    "loam": (0.078, 0.43, 0.036, 1.56, 24.96),
    "silt": (0.034, 0.46, 0.016, 1.37, 6.0),
    "silt_loam": (0.067, 0.45, 0.020, 1.41, 10.8),
    "sandy_clay_loam": (0.100, 0.39, 0.059, 1.48, 31.44),
    "clay_loam": (0.095, 0.41, 0.019, 1.31, 6.24),
    "silty_clay_loam": (0.089, 0.43, 0.010, 1.23, 1.68),
    "sandy_clay": (0.100, 0.38, 0.027, 1.23, 2.88),
    "silty_clay": (0.070, 0.36, 0.005, 1.09, 0.48),
    "clay": (0.068, 0.38, 0.008, 1.09, 4.8),
}


def texture_parameters(texture: object, system: units.UnitSystem) -> dict[str, float]:
    name = "_".join(str(texture).lower().replace("-", " ").split())
    if name not in TEXTURES:
        raise ValueError(f"unknown texture '{texture}'{suggestion(name, TEXTURES)}")
    if system.length is None or system.time is None:
        raise ValueError("a texture needs [units] with length and time")
    theta_r, theta_s, alpha, n, conductivity = TEXTURES[name]
    return {
        "theta_r": theta_r,
        "theta_s": theta_s,
        "alpha": alpha * (100 * system.from_si(units.PER_LENGTH)),
        "n": n,
        "Ks": conductivity * (0.01 / 86400 * system.from_si(units.VELOCITY)),
    }
