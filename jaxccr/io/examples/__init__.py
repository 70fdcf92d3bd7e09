"""Runs that come with the package: `paper` for the demo, `starter` for users to edit."""

import os
from pathlib import Path

from jaxccr._core.errors import InputError
from jaxccr._core.files import write_files

PAPER = Path(__file__).parent / "paper" / "run.toml"
STARTER = Path(__file__).parent / "starter" / "run.toml"


def copy_example(run_file: Path, folder: Path) -> list[Path]:
    """Copy a run file and its tables to `folder`, unless any of them is there already."""
    sources = [run_file, *sorted(run_file.parent.glob("*.csv"))]
    targets = [folder / source.name for source in sources]
    if taken := [target.name for target in targets if os.path.lexists(target)]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Nothing was written: choose another folder."
        )
    write_files(folder, {source.name: source.read_text(encoding="utf-8") for source in sources})
    return targets
