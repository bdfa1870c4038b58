"""One compiled call that steps every episode of a batch."""

import math

from simlab.gym.episodes import Episode, rewind
from simlab.gym.task import (
    LANDED,
    LOST,
    LOST_RANGE,
    NEARLY,
    Task,
    command_of,
    observe,
    potential,
    running_cost,
    worst_share,
)
from simlab.model.phase_ends import has_ended, is_switched
from simlab.model.signals import ActuatorCommand
from simlab.model.state import (
    STATES,
    Control,
    State,
    pack,
    read_control,
    with_thrust,
    write_control,
)
from simlab.numerics.addresses import struct_at
from simlab.numerics.compiled import inner, jit
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, norm, sub, write
from simlab.plant import step
from simlab.support.arrays import Array, Array2D, Indices

# The columns of a row of `Batch.known` and `Batch.true`, after the state
TARGET, TIME, PHASE, COLUMNS = STATES, STATES + 3, STATES + 4, STATES + 5
FINS_AT, IS_LIT = 6, 8  # the columns of a command, after the thrust and the torque
# How a step has left an episode. One that is about to START takes no step.
FLYING, START, TIMED_OUT, TOUCHED_DOWN, HAS_LANDED, IS_LOST = range(6)
NO_EVENT, EVENT, PHASE_ENDED = range(3)  # what Python must see to before the next step
SHORTEST = 1e-9  # of a step: what is left after that counts as nothing


class Batch(Struct):
    """Each table has a row for each episode."""

    task: Task
    rate: float
    most_steps: int
    has_own_action: bool  # so that Python gives the commands, and not the actions
    has_own_functions: bool  # which read `known` and `true`
    any_episode: Episode  # for its type
    episodes: Indices  # their addresses
    actions: Array2D
    commands: Array2D
    known: Array2D
    true: Array2D
    observations: Array2D
    rewards: Array
    endings: Indices
    events: Indices


@inner
def _fly(episode: Episode, lit: bool, held: Control, until: float, least: float) -> None:
    data = episode.data
    while until - data.time > least and not (data.touched_down or data.halted):
        command = step.receive(data, ActuatorCommand(lit, held, held, until - data.time))
        step.integrate(data, command)
        if data.sample_due:
            step.observe(data)
        else:  # only a sensor needs the loads, which would be a fifth of the work
            step.sense(data)
        if data.divert_due:
            data.target, data.divert_due = data.next_target, False


@inner
def _step(batch: Batch, i: int, episode: Episode) -> None:
    task, data, progress = batch.task, episode.data, episode.progress
    if not batch.has_own_action:
        lit, held = command_of(task, progress.phase, batch.actions[i])
        write_control(batch.commands[i], 0, held)
        batch.commands[i, IS_LIT] = lit
    lit, held = batch.commands[i, IS_LIT] != 0.0, read_control(batch.commands[i], 0)
    before, navigated, began = data.state, data.navigation, data.time
    progress.steps += 1
    is_over = is_switched(progress.phase_end, data.lit, lit)
    lit &= data.model.powered
    held = held if lit else with_thrust(held, ZERO)
    _fly(episode, lit, held, progress.steps / batch.rate, SHORTEST / batch.rate)

    x, target = data.state, data.target
    cost, has_toppled = running_cost(task, progress.phase, x, data.thrust)
    reward = potential(task, x, target) - potential(task, before, target)
    reward -= cost * (data.time - began)
    is_far = norm(sub(x.position, target)) > LOST_RANGE * task.reach
    ending = TIMED_OUT if progress.steps >= batch.most_steps else FLYING
    if not math.isfinite(reward):
        reward, ending = LOST, IS_LOST
    elif data.out_of_propellant or has_toppled or is_far:
        reward, ending = reward + LOST, IS_LOST
    elif data.touched_down:
        worst = worst_share(task, x, target)
        has_landed = worst <= 1.0 and progress.phase == len(task.phases) - 1
        reward += LANDED if has_landed else NEARLY / max(worst, 1.0)
        ending = HAS_LANDED if has_landed else TOUCHED_DOWN
    batch.rewards[i], batch.endings[i] = reward, ending
    is_over |= data.time >= progress.phase_deadline - SHORTEST / batch.rate
    if ending == FLYING and (
        is_over or has_ended(progress.phase_end, navigated, data.navigation, target)
    ):
        batch.events[i] = PHASE_ENDED
    elif data.halted or (progress.steps + 1) / batch.rate > episode.noise_until:
        batch.events[i] = EVENT


@inner
def _write_row(row: Array, x: State, target: Vector, time: float, phase: int) -> None:
    pack(x, row)
    write(row, TARGET, target)
    row[TIME], row[PHASE] = time, phase


@inner
def _report(batch: Batch, i: int, episode: Episode) -> None:
    data, phase = episode.data, episode.progress.phase
    observe(batch.task, data.navigation, data.target, batch.observations[i])
    if batch.has_own_functions:
        _write_row(batch.known[i], data.navigation, data.target, data.time, phase)
        _write_row(batch.true[i], data.state, data.target, data.time, phase)


@jit
def step_all(batch: Batch, flies: bool) -> int:
    """Start or step each episode, write what it then observes, and return how many have an event.

    Unless it `flies`, this only writes again the observations of those that had an event.
    """
    count = 0
    for i in range(len(batch.episodes)):
        episode = struct_at(batch.episodes[i], batch.any_episode)
        if not flies and batch.events[i] == NO_EVENT:
            continue
        batch.events[i] = NO_EVENT
        if flies and batch.endings[i] == START:
            rewind(episode)
            batch.rewards[i], batch.endings[i] = 0.0, FLYING
        elif flies:
            _step(batch, i, episode)
        _report(batch, i, episode)
        count += batch.events[i] != NO_EVENT
    return count
