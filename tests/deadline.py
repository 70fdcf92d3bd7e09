"""A plugin for CI: past `--deadline`, the studies that have yet to start are skipped, and named.

The files then run in an order that follows from `--order-seed`, so that a machine which is too
slow for all of them does not always leave out the same ones.
"""

import hashlib
import time

import pytest


def pytest_addoption(parser):
    parser.addoption("--deadline", type=float, help="seconds since 1970")
    parser.addoption("--order-seed", default="")


def pytest_collection_modifyitems(config, items):
    seed = config.getoption("--order-seed")
    items.sort(key=lambda item: hashlib.sha256(f"{item.path.name} {seed}".encode()).digest())


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    deadline = item.config.getoption("--deadline")
    if deadline is not None and time.time() > deadline:
        pytest.skip(f"NOT RUN, for lack of time: {item.nodeid}")
