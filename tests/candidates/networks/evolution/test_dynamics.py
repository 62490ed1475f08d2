import pytest
import torch

from autotransfer.candidates.networks.evolution import evolutions


def evolution(name, **options):
    torch.manual_seed(0)
    return evolutions[name](evolutions[name].Options(**options))


def discretisation(name, rate, stiffness, friction=0.5):
    """What a step of finite size multiplies the stationary variance by, from the recursion's Lyapunov equation."""
    return 1 / (1 - rate * stiffness / (2 if name == "langevin" else 2 * (2 - friction)))


@pytest.mark.parametrize("name", list(evolutions))
@pytest.mark.parametrize(("rate", "gamma", "stiffness"), [(0.05, 1.0, 1.0), (0.2, 0.1, 3.0)])
def test_a_quadratic_potential_gives_the_known_stationary_variance(name, rate, gamma, stiffness):
    x = evolution(name, rate=rate, gamma=gamma, steps=200)(torch.full((100, 4, 100), 3.0), lambda x: -stiffness * x)
    assert x.var().item() == pytest.approx(gamma / stiffness * discretisation(name, rate, stiffness), rel=0.03)
    assert abs(x.mean()) < 0.05 * x.std()


@pytest.mark.parametrize("name", list(evolutions))
def test_the_wasserstein_ball_holds_trials_near_their_start(name):
    start, gamma, slope = 5 * torch.randn(100, 4, 100), 0.5, 0.7
    x = evolution(name, rate=0.05, gamma=gamma, steps=200, constraint="wasserstein")(
        start, lambda x: torch.full_like(x, slope)
    )
    assert (x - start).mean().item() == pytest.approx(slope / (2 * gamma), rel=0.05)
    assert (x - start).var().item() == pytest.approx(discretisation(name, 0.05, 2 * gamma) / 2, rel=0.03)


@pytest.mark.parametrize("name", list(evolutions))
def test_the_first_step_moves_and_the_batch_is_left_alone(name):
    start = torch.zeros(2, 1, 3)
    torch.testing.assert_close(evolution(name, rate=0.1, gamma=0, steps=1)(start, torch.ones_like), start + 0.1)
    assert not start.any()


def test_full_friction_turns_hamiltonian_into_langevin():
    start = torch.randn(3, 2, 5)
    torch.testing.assert_close(
        evolution("hamiltonian", friction=1)(start, torch.sin), evolution("langevin")(start, torch.sin)
    )
