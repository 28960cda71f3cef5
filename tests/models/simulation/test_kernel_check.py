import numpy as np
import pytest

from apobin.models.fitting import engine as fitting
from apobin.models.fitting.engine import Engine
from apobin.models.kernels import periodogram, scan
from apobin.models.simulation.kernel_check import kernel_fault, misses


@pytest.mark.parametrize("name", ["toy", "published", "second", "wide"])
def test_sound_kernels_pass_with_room_to_spare(name, request):
    assert max(miss.size / miss.tolerance for miss in misses(request.getfixturevalue(name))) < 0.1


@pytest.mark.parametrize(
    ("module", "kernel", "output", "factor", "found"),
    [
        (fitting, "normal_equations", -4, 1.01, "chi2"),
        (fitting, "normal_equations", -3, -1, "derivatives"),
        (fitting, "normal_equations", -2, np.nan, "derivatives"),
        (fitting, "fill_system", -1, np.inf, "spectrum"),
        (fitting, "descend", -3, 1.01, "descent"),
        (scan, "_add_correlations", -1, 1.01, "correlations"),
        (periodogram, "_fill_periodogram", -2, 1.01, "periodogram"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_wrong_result_of_any_kernel_is_found(toy, monkeypatch, module, kernel, output, factor, found):
    sound = getattr(module, kernel)

    def corrupted(*arguments):
        returned = sound(*arguments)
        arguments[output][...] *= factor
        return returned

    monkeypatch.setattr(module, kernel, corrupted)
    assert kernel_fault(Engine(toy.bundle)).startswith(found)
