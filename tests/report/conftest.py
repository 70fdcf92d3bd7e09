import json
from pathlib import Path

import pytest

import jaxccr as ccr

STORED = Path(__file__).with_name("stored") / "results.json"


@pytest.fixture
def results():
    return ccr.load_results(STORED)


@pytest.fixture
def content():
    return json.loads(STORED.read_text())
