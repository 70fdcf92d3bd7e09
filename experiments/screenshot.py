"""A picture of the starter book's report, for the README. It needs Chromium on PATH.

python -m experiments.screenshot --out docs/figures
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from experiments._output import DEFAULT_FOLDER

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
OFFLINE = ["quic", "background-networking", "component-update", "sync"]
WIDTH, HEIGHT = 1100, 1860  # of the top of the page, which is shown as two columns
SCALE = 0.75


def photograph(browser: str, page: Path, picture: Path) -> None:
    flags = ["--headless", "--no-first-run", "--hide-scrollbars", "--disable-gpu"]
    flags += [f"--disable-{feature}" for feature in OFFLINE]
    flags += [f"--user-data-dir={picture.parent / 'profile'}", f"--window-size={WIDTH},{HEIGHT}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium's sandbox does not start as root
    command = [browser, *flags, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)


def side_by_side(page: Image.Image) -> Image.Image:
    """The page's two halves next to each other, in few colours to keep the file small."""
    half, edge = HEIGHT // 2, 4
    both = Image.new("RGB", (2 * WIDTH + 3 * edge, half + 2 * edge), "lightgrey")
    for column in range(2):
        part = page.crop((0, column * half, WIDTH, (column + 1) * half))
        both.paste(part, (edge + column * (WIDTH + edge), edge))
    size = round(SCALE * both.width), round(SCALE * both.height)
    return both.resize(size, Image.Resampling.LANCZOS).quantize(128, Image.Quantize.MAXCOVERAGE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=DEFAULT_FOLDER, metavar="DIR")
    out = parser.parse_args().out
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        parser.error(f"none of {', '.join(BROWSERS)} is on PATH: install Chromium")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for arguments in (["init", "mybook"], ["run", "mybook/run.toml", "--out", "results"]):
            command = [sys.executable, "-m", "jaxccr", *arguments]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        photograph(browser, folder / "results/report.html", folder / "page.png")
        with Image.open(folder / "page.png") as page:
            side_by_side(page).save(out / "report.png", optimize=True)
    print(f"Wrote {out / 'report.png'}")


if __name__ == "__main__":
    main()
