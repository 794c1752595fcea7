import random

import pytest

from .fuzzing import SEEDS, is_read, mutate

CASES = {"matlab73": 3, "xlsx": 100}


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_or_refused_with_an_input_error(tmp_path, name):
    rng, seeds = random.Random(0), SEEDS[name]()
    outcomes = [is_read(mutate(rng.choice(seeds), rng), tmp_path, rng) for _ in range(CASES.get(name, 400))]
    assert not all(outcomes)
