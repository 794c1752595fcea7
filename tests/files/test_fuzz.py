import random

import pytest

from ..conftest import grid
from .fuzzing import SEEDS, is_read, mutate

CASES = dict.fromkeys(SEEDS, grid(150, 400)) | {"matlab73": 3, "xlsx": grid(50, 100)}


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_or_refused_with_an_input_error(tmp_path, name):
    rng, seeds = random.Random(0), SEEDS[name]()
    outcomes = [is_read(mutate(rng.choice(seeds), rng), tmp_path, rng) for _ in range(CASES[name])]
    assert not all(outcomes)
