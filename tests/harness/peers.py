"""Other people's programs that are built by hand, outside the checkout, and named by variables."""

import os

import pytest

required = False  # set by `--peers`


def peer(variable, what):
    """The variable's value. Without it the test skips, or fails under `--peers`."""
    if value := os.environ.get(variable):
        return value
    reason = f"set {variable} to {what}"
    return pytest.fail(reason, pytrace=False) if required else pytest.skip(reason)
