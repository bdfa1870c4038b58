"""The environment, alone and as a batch."""

import math
from collections import deque
from pathlib import Path
from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from simlab.flight.runs import require_run
from simlab.flight.stepped import require_phase_ends
from simlab.gym import stepping
from simlab.gym.episodes import Episode, Episodes
from simlab.gym.states import Action, Observation, Reward, States, commands_from, observations_from
from simlab.gym.stepping import COLUMNS, HAS_LANDED, IS_LIT, START, TIMED_OUT, Batch
from simlab.gym.task import LARGEST, OBSERVATIONS, task_of
from simlab.model.timescales import timescales_of
from simlab.scenario import Scenario, as_scenario
from simlab.support.errors import InputError

PATIENCE = 6  # times the estimated burn that an episode may last, as a flight with a plan may
# Drawing a vehicle and building its plant costs as much as a few thousand steps. So a batch flies
# each draw again, after this many others, and replaces one of them after so many steps.
SPARE_DRAWS, STEPS_PER_DRAW = 256, 50_000


class _Core:
    """A batch of episodes, with the user's own functions in the place of any of the defaults."""

    def __init__(
        self,
        count: int,
        scenario: Scenario | str | Path = "hop",
        rate: float | None = None,
        observation: Observation | None = None,
        action: Action | None = None,
        action_space: gymnasium.Space[Any] | None = None,
        reward: Reward | None = None,
        render_mode: str | None = None,  # It has none, of which Gymnasium warns.
    ) -> None:
        self.scenario = scenario = as_scenario(scenario)
        _require_fit(scenario, rate, action, action_space)
        burn_time, *_, control_period = timescales_of(scenario)
        usual = scenario.software.rate if scenario.software else _rounded_up(1 / control_period)
        self.rate, self.task = float(rate or usual), task_of(scenario)
        self.source = Episodes(scenario, 1 / self.rate)
        self.observation, self.action, self.reward = observation, action, reward
        first, names = self.source.drawn(np.random.default_rng(0)), self.task.action_names
        self.episodes = [first] * count
        self.batch = Batch(
            task=self.task,
            rate=self.rate,
            most_steps=math.ceil((scenario.plant.time_limit or PATIENCE * burn_time) * self.rate),
            has_own_action=action is not None,
            has_own_functions=any((observation, action, reward)),
            any_episode=first,
            episodes=np.full(count, first.address, np.intp),
            actions=np.zeros((count, len(names))),
            commands=np.zeros((count, IS_LIT + 1)),
            known=np.zeros((count, COLUMNS)),
            true=np.zeros((count, COLUMNS)),
            observations=np.zeros((count, OBSERVATIONS)),
            rewards=np.zeros(count),
            endings=np.zeros(count, np.intp),
            events=np.zeros(count, np.intp),
        )
        self.runs, self.has_started = np.zeros(count, np.int64), False
        self.batch.endings[:] = START
        stepping.step_all(self.batch, True)
        largest = float(np.finfo(np.float32).max) if observation else LARGEST
        self.observation_space = Box(-largest, largest, self.observed().shape[1:], np.float32)
        self.action_space = action_space or Box(-1.0, 1.0, (len(names),), np.float32)

    def __reduce__(self) -> NoReturn:
        """Refuse to be copied, since a copy would step the original through its addresses."""
        raise TypeError("This environment cannot be copied or pickled. Make another, and seed it.")

    def place(self, index: int, episode: Episode) -> None:
        """Have an episode start at the next step, in the place of the one at an index."""
        self.episodes[index], self.runs[index] = episode, episode.run
        self.batch.episodes[index], self.batch.endings[index] = episode.address, START

    def start(self) -> Any:
        """Start the episodes, which have all been placed, and return their observations."""
        stepping.step_all(self.batch, True)
        self.has_started = True
        return self.observed()

    def observed(self) -> Any:
        if self.observation:
            return observations_from(self.observation, self.batch.known)
        return self.batch.observations.astype(np.float32)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the batch, and return what `VectorEnv.step` does."""
        batch = self.batch
        if not self.has_started:
            raise InputError("Call reset() before step().")
        if self.action:
            batch.commands[:] = commands_from(self.action, actions, batch.known, self.scenario)
        else:
            self._take(actions)
        before = (States.of(batch.true), batch.endings == START) if self.reward else None
        if stepping.step_all(batch, True):
            for index in np.flatnonzero(batch.events).tolist():
                has_ended = batch.events[index] == stepping.PHASE_ENDED
                self.episodes[index].follow_events(has_ended, 1 / self.rate)
            stepping.step_all(batch, False)
        endings, rewards = batch.endings, batch.rewards.copy()
        terminated = endings > TIMED_OUT
        info = {"landed": endings == HAS_LANDED, "run": self.runs.copy()}
        if self.reward and before:
            about = {"landed": info["landed"], "terminated": terminated, "reward": rewards}
            own = self.reward(before[0], actions, States.of(batch.true), about)
            rewards = np.where(before[1], 0.0, own)
        return self.observed(), rewards, terminated, endings == TIMED_OUT, info

    def _take(self, actions: Any) -> None:
        table = self.batch.actions
        if np.shape(actions) != table.shape:
            raise InputError(
                f"An action has the numbers {', '.join(self.task.action_names)}, so those of the "
                f"batch must have the shape {table.shape}. They have {np.shape(actions)}."
            )
        table[:] = actions
        if math.isnan(table.sum()):
            raise InputError("An action must not hold NaN.")


def _require_fit(scenario: Scenario, rate: Any, action: Any, space: Any) -> None:
    require_phase_ends(scenario, "An environment")
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"rate = {rate!r}: must be a number above 0.")
    if (action is None) != (space is None):
        raise InputError("action and action_space go together. Give both, or neither.")
    if scenario.sensors and scenario.sensors.imu is None:
        raise InputError("With [sensors], an environment navigates by sensors.imu. Add that table.")


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")


class LandingEnv(gymnasium.Env[Any, Any]):
    """One landing in each episode, with new draws from the scenario's dispersions.

    It takes `scenario`, and the `rate` of its steps in Hz. `observation`, `reward`, and `action`
    with `action_space`, replace the defaults. `reset(options={"run": 3})` has the draws of that run
    of the scenario's campaign. An episode ends at the first contact with the ground.
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012

    def __init__(self, scenario: Scenario | str | Path = "hop", **settings: Any) -> None:
        self.core = core = _Core(1, scenario, **settings)
        self.scenario, self.rate = core.scenario, core.rate
        self.action_names = core.task.action_names
        self.observation_space, self.action_space = core.observation_space, core.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and return its first observation, and its run's number."""
        super().reset(seed=seed)
        source, run = self.core.source, (options or {}).get("run")
        if run is not None:
            require_run(self.scenario, run)
        episode = source.drawn(self.np_random) if run is None else source.numbered(int(run))
        self.core.place(0, episode)
        return self.core.start()[0], {"run": episode.run}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Hold an action for one step."""
        if self.core.batch.endings[0] >= TIMED_OUT:
            raise InputError("The episode is over. Call reset() to start another.")
        observations, rewards, terminated, truncated, info = self.core.step(
            np.asarray(action)[None]
        )
        about = {name: values.item() for name, values in info.items()}
        return observations[0], rewards.item(), terminated.item(), truncated.item(), about


class LandingVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` of `LandingEnv`, which one compiled call steps.

    It keeps some hundreds of draws, flies them in turn, and replaces them slowly. With
    `reuse_draws=False` every episode has new ones, and short episodes are then much slower.
    """

    metadata: dict[str, Any] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | Path = "hop",
        reuse_draws: bool = True,
        **settings: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs = {num_envs!r}: must be 1 or more.")
        self.core = core = _Core(num_envs, scenario, **settings)
        self.scenario, self.rate = core.scenario, core.rate
        self.action_names = core.task.action_names
        self.num_envs, self._reuses, self._steps = num_envs, reuse_draws, 0
        self.single_observation_space = core.observation_space
        self.single_action_space = core.action_space
        self.observation_space = batch_space(core.observation_space, num_envs)
        self.action_space = batch_space(core.action_space, num_envs)
        self._waiting: deque[Episode] = deque()
        self._everyone = np.ones(num_envs, bool)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start every episode. With a seed, number i starts as `LandingEnv` does with seed + i."""
        super().reset(seed=seed)
        core = self.core
        if seed is None and core.has_started:
            for index in range(self.num_envs):
                self._next_episode(index)
            return core.start(), self._with_masks({"run": core.runs.copy()})
        for index in range(self.num_envs):
            random = self.np_random if seed is None or not index else np_random(seed + index)[0]
            core.place(index, core.source.drawn(random))
        spare = range(SPARE_DRAWS * self._reuses)
        self._waiting, self._steps = deque(core.source.drawn(self.np_random) for _ in spare), 0
        return core.start(), self._with_masks({"run": core.runs.copy()})

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Hold each action for one step. An episode that has ended is replaced at the next."""
        for index in np.flatnonzero(self.core.batch.endings >= TIMED_OUT).tolist():
            self._next_episode(index)
        self._steps += self.num_envs
        observations, rewards, terminated, truncated, info = self.core.step(actions)
        return observations, rewards, terminated, truncated, self._with_masks(info)

    def _next_episode(self, index: int) -> None:
        """Replace an episode by the one that has waited longest, or by a new one if that is due."""
        core = self.core
        if self._reuses and self._steps < STEPS_PER_DRAW:
            self._waiting.append(core.episodes[index])
            core.place(index, self._waiting.popleft())
        else:
            self._steps -= STEPS_PER_DRAW * self._reuses
            core.place(index, core.source.drawn(self.np_random))

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {f"_{name}": self._everyone.copy() for name in info}
