import pytest

from tests.random_models import Tally, held_to_the_simulator, random_model

# The last are models on which a fault was once found.
SEEDS = [range(start, start + 14) for start in range(0, 42, 14)] + [
    [123, 125, 130, 273, 310, 434, 1034, 1556]
]


@pytest.mark.parametrize("seeds", SEEDS, ids=str)
def test_figures_ranges_and_limits_of_random_models_agree_with_the_simulator(seeds):
    total = Tally()
    for text in map(random_model, seeds):
        total += (tally := held_to_the_simulator(text, 150_000))
        assert not tally.wrong or not held_to_the_simulator(text, 3_000_000).wrong, text
    assert total.exact > 50
    assert total.outside <= 0.05 * total.ranged
    assert total.limits >= 3
    assert total.passed_over["no formula"] <= len(seeds) / 2
