import random
import sys

import pytest

import lrsolve as lr
from fuzz.mutations import mutated
from fuzz.targets import TARGETS
from support.files import start

EXTRAS = {"touchstone": "skrf", "workbook": "openpyxl"}


@pytest.mark.parametrize("target", TARGETS)
def test_a_damaged_file_gives_a_result_or_an_error_of_our_own(tmp_path, target):
    pytest.importorskip(EXTRAS.get(target, "lrsolve"))
    rng = random.Random(0)
    seeds = TARGETS[target](tmp_path)
    refused = 0
    for index, seed in enumerate(seeds):
        seed.run(seed.data, tmp_path / str(index))
        for _ in range(60 // len(seeds)):
            try:
                seed.run(mutated(seed.data, rng), tmp_path / str(index))
            except lr.LrsolveError:
                refused += 1
    assert refused


def test_the_command_counts_its_inputs(tmp_path):
    process = start("market", "--seconds", 0.2, "--blind", "--out", tmp_path, command=[sys.executable, "-m", "fuzz"])
    out, err = process.communicate()
    assert process.returncode == 0, out + err
    assert int(out.split()[1]) > 0
