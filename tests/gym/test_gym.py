"""The Gymnasium environment."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from own_policies import Hovers, Pushes, height, push

import simlab
import simlab.gym
from simlab.gym import environments

NAME = "simlab/Landing-v0"


@pytest.fixture(autouse=True)
def few_spare_draws(monkeypatch):
    monkeypatch.setattr(environments, "SPARE_DRAWS", 2)


def episode(env, act, **start):
    """The observations, the rewards, and how it ended."""
    observations, rewards = [env.reset(**start)[0]], []
    while True:
        observation, reward, terminated, truncated, info = env.step(act(observations[-1]))
        observations.append(observation)
        rewards.append(reward)
        if terminated or truncated:
            return np.array(observations), np.array(rewards), (terminated, info["landed"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["hop", "lunar-hardware"])
def test_it_passes_check_env(name):
    check_env(gymnasium.make(NAME, scenario=name).unwrapped)


def test_the_observation_and_the_reward_are_as_documented():
    """A fall in a vacuum at the least thrust, rolled by a quarter turn."""
    start = {
        "position": [300, 400, 0],
        "velocity": [-10, 0, 0],
        "attitude": [0.5**0.5] * 2 + [0, 0],
    }
    exact = {"dispersions": None, "navigation": {}, "engine.specific_impulse": "inf"}
    scenario = simlab.load("lunar", exact | {"initial": start, "engine.min_thrust": 3250 * 0.61})
    env = gymnasium.make(NAME, scenario=scenario, rate=10)
    observations, rewards, ending = episode(env, lambda _: [-1, 0, 0], seed=0)
    task, time = env.unwrapped.core.task, np.sqrt(700) - 10  # 300 = 10 t + t² / 2
    speed = max(2 * 500 / task.burn_time, 10)
    assert observations[0] == pytest.approx(
        [0.6, 0, -0.8, -10 / speed, 0, 0, 1, *[0] * 5, 1], abs=1e-6
    )
    assert len(rewards) == np.ceil(10 * time) and ending == (True, False)
    shaping = (500 - 400) / 500 + (10 - np.sqrt(700)) / speed
    impulse = 0.5 * 3250 * 0.61 / 22500 * time / task.burn_time
    assert rewards.sum() == pytest.approx(shaping - impulse + 5 / (400 / 5), abs=1e-4)


@pytest.mark.parametrize("name", ["drone", "hop-hardware"])
def test_a_policy_flies_as_software_as_it_does_in_the_environment(name):
    scenario = simlab.load(name, {"plant.time_limit": 2.0})
    env = gymnasium.make(NAME, scenario=scenario, rate=100)
    observations, _, ending = episode(env, Hovers(simlab.load("drone")).act, options={"run": 3})
    software = {"python": "own_policies:Hovers", "rate": 100, "navigation": name != "drone"}
    flight = simlab.fly(simlab.load(name, {"plant.time_limit": 2.0, "software": software}), run=3)
    assert (ending, flight.outcome) == ((False, False), "timeout")
    assert np.ptp(observations[:, 0]) > 0.01
    assert flight["software_observation"].values[:-1] == pytest.approx(observations[:-1], abs=3e-4)


def test_a_policy_with_sensors_needs_the_filter():
    scenario = simlab.load(
        "hop-hardware", {"software": {"python": "own_policies:Hovers", "rate": 9}}
    )
    assert "software.navigation = true" in simlab.fly(scenario).reason


@pytest.mark.parametrize("name", ["hop-phased", "booster-hardware"])
def test_every_episode_of_a_batch_is_that_of_its_run_alone(name, monkeypatch):
    """Draws are flown again, and replaced, so this shows that nothing is left of an episode."""
    monkeypatch.setattr(environments, "STEPS_PER_DRAW", 1000)
    low = (
        {"phases.climb.until": {"height": 0.3}, "requirements": None}
        if name == "hop-phased"
        else {}
    )
    scenario = simlab.load(name, low | {"plant.time_limit": 2.0})
    batch = gymnasium.make_vec(NAME, 2, scenario=scenario, rate=40)
    one = gymnasium.make(NAME, scenario=scenario, rate=40)
    action = np.array([0.9, 0.01, -0.02, 0.3][: len(batch.action_names)], np.float32)
    first, info = batch.reset(seed=5)
    assert (first[1] == one.reset(seed=6)[0]).all()
    seen, runs, phases = [first[0]], [], set()
    for _ in range(8 * 81):
        observations, _, terminated, truncated, info = batch.step(np.tile(action, (2, 1)))
        seen.append(observations[0])
        phases.add(batch.core.episodes[0].progress.phase)
        if terminated[0] or truncated[0]:
            runs.append(int(info["run"][0]))
            alone = episode(one, lambda _: action, options={"run": runs[-1]})[0]
            assert (np.array(seen) == alone).all()
            seen = []
    assert 2 < len(set(runs)) < len(runs) and min(runs) >= 10**6
    assert len(phases) == 1 + bool(low)


def test_the_observation_the_action_and_the_reward_can_be_replaced():
    own = {
        "scenario": "drone",
        "rate": 50,
        "observation": height,
        "action": push,
        "action_space": gymnasium.spaces.Discrete(2),
        "reward": lambda before, action, after, info: after.time - before.time + info["terminated"],
    }
    env = gymnasium.make(NAME, **own)
    check_env(env.unwrapped)
    observations, rewards, _ = episode(env, Pushes(simlab.load("drone")).act, options={"run": 1})
    software = {"python": "own_policies:Pushes", "rate": 50}
    flight = simlab.fly(simlab.load("drone", {"software": software}), run=1)
    assert observations.shape[1:] == (1,) and observations[0, 0] == pytest.approx(3, abs=0.5)
    assert rewards.sum() == pytest.approx(1 + float(flight["flight_time"]), abs=1e-4)
    batch = gymnasium.make_vec(NAME, 3, **own)
    assert batch.reset(seed=0)[0].shape == (3, 1)
    assert batch.step(np.array([0, 1, 0]))[1] == pytest.approx([0.02] * 3)


@pytest.mark.parametrize("name", ["mars-divert", "booster-hardware"])
def test_the_expert_lands_even_if_its_actions_are_disturbed(name):
    env, random = gymnasium.make(NAME, scenario=name), np.random.default_rng(0)
    expert = simlab.gym.Expert(env)

    def act(_):
        return expert.act() + random.normal(0, 0.02, env.action_space.shape)

    _, rewards, ending = episode(env, act, seed=1)
    assert ending == (True, True) and rewards[-1] == pytest.approx(10, abs=0.1)
    env.reset()
    env.step(env.action_space.sample())
    with pytest.raises(simlab.InputError, match="at every step"):
        expert.act()


def test_a_policy_keeps_the_scales_that_it_was_trained_with(monkeypatch):
    software = {"software": {"python": "own_policies:Hovers", "rate": 50}, "plant.time_limit": 0.1}
    known = {'dispersions."initial.position"': {"sigma": 0.5, "known": True}, "navigation": {}}
    drawn = simlab.fly(simlab.load("drone", software | known), run=1)
    monkeypatch.setattr(Hovers, "trained_on", "drone")
    higher = simlab.fly(simlab.load("drone", software | known | {"initial.position": [9, 0, 0]}))
    for flight in (drawn, higher):
        height = flight["position"][0, 0] / np.hypot(3, 2)
        assert flight["software_observation"][0, 0] == pytest.approx(height)


def test_impossible_draws_are_passed_over():
    lag = {"plant.actuator_lag": 0.0, 'dispersions."plant.actuator_lag"': {"sigma": 0.01}}
    with pytest.warns(UserWarning, match="pass over any impossible draw"):
        batch = gymnasium.make_vec(NAME, 8, scenario=simlab.load("drone", lag))
        batch.reset(seed=0)
    assert len(set(batch.core.runs)) == 8


def test_mistakes_name_their_cause():
    env = gymnasium.make(NAME, scenario="hop").unwrapped
    with pytest.raises(simlab.InputError, match="reset"):
        env.step([0, 0, 0])
    env.reset()
    for action, words in (([0, 0], "throttle, gimbal_y, gimbal_z"), ([0, np.nan, 0], "NaN")):
        with pytest.raises(simlab.InputError, match=words):
            env.step(action)
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(env)
    with pytest.raises(simlab.InputError, match="go together"):
        gymnasium.make(NAME, action=push)
    with pytest.raises(simlab.InputError, match="a row for each"):
        gymnasium.make(NAME, observation=lambda known: known.mass)
