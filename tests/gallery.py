"""Draw the pictures of docs/gallery.md from the examples."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.support import INPUT, ROOT

# Each example's figure.
FIGURES = {
    "hillslope": "maps",
    "warm_flood": "maps",
    "surfactant_front": "probes",
    "cracked_soil": "breakthrough",
    "drained_field": "recharge",
}
WIDTH = 1200


def draw(name, figure):
    program = [sys.executable, "-m", "surfsnes"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [*program, INPUT / f"{name}.toml", "--output", folder, "--quiet"], check=True
        )
        subprocess.run([*program, "plot", folder, "--no-animation"], check=True)
        picture = Image.open(next(Path(folder).rglob(f"{figure}.png"))).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.save(ROOT / "docs" / "images" / f"{name}.jpg", quality=88, subsampling=0)


if __name__ == "__main__":
    for name in sys.argv[1:] or FIGURES:
        draw(name, FIGURES[name])
