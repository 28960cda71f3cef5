"""Compiled code must not outlive the constants that were compiled into it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import apobin
from apobin.models.kernels.compiling import sources

MODELS = Path(apobin.__file__).parent / "models"
BROADENED_SPIKE = """
import numpy as np
from apobin.models.base.arrays import aligned_zeros
from apobin.models.kernels.rotation import broaden
star = aligned_zeros(7, 512)
star[0, 256] = 1
broaden(star, 2, 60.0, aligned_zeros(3, 512))
print(star[0].max())
"""
LOADED = """
import importlib, pkgutil, sys
from apobin.models import kernels
for module in pkgutil.iter_modules(kernels.__path__):
    importlib.import_module(f"apobin.models.kernels.{module.name}")
print(*(module.__file__ for name, module in sys.modules.items() if name.startswith("apobin.")), sep="\\n")
"""


def test_the_digest_covers_every_module_that_the_kernels_load():
    loaded = subprocess.check_output([sys.executable, "-P", "-c", LOADED], text=True).splitlines()
    modules = {Path(path) for path in loaded if not path.endswith("__init__.py")}
    assert MODELS / "base/grid.py" in modules
    assert modules <= set(sources(MODELS / "kernels"))


def test_a_changed_constant_reaches_the_compiled_code(tmp_path):
    shutil.copytree(MODELS, tmp_path / "apobin/models", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "apobin/__init__.py").touch()

    def peak():
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return float(subprocess.check_output([sys.executable, "-P", "-c", BROADENED_SPIKE], env=environment))

    def centre_of_grays_profile(darkening):
        return (2 * (1 - darkening) + np.pi / 2 * darkening) / (np.pi * (1 - darkening / 3)) * 4.1418 / 60

    assert peak() == pytest.approx(centre_of_grays_profile(0.3), rel=0.005)
    profile = tmp_path / "apobin/models/spectra/gray.py"
    profile.write_text(profile.read_text().replace("LIMB_DARKENING = 0.3", "LIMB_DARKENING = 0.9"))
    assert peak() == pytest.approx(centre_of_grays_profile(0.9), rel=0.005)
