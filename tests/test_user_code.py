"""Which files count as the user's own code."""

import json
import os
import sysconfig

import numpy as np
import pytest

import hydrotune
from hydrotune.user_code import is_users_file


@pytest.mark.parametrize(
    "path",
    [
        __file__,
        "<stdin>",
        "frozen_lake.py",
        "/home/ann/my-packages/model.py",
        f"{hydrotune.__path__[0]}-studies/model.py",
    ],
    ids=["script", "prompt", "named frozen", "named packages", "beside hydrotune"],
)
def test_the_users_files(path):
    assert is_users_file(path)


def test_libraries_and_hydrotune_are_not_the_users():
    paths = [
        None,
        "built-in",
        "frozen",
        os.path.join.__code__.co_filename,
        json.__file__,
        sysconfig.get_path("stdlib"),
        np.__file__,
        "/usr/lib/python3/dist-packages",
        r"C:\env\Lib\site-packages\numpy\__init__.py",
        hydrotune.__file__,
    ]
    assert [path for path in paths if is_users_file(path)] == []
