"""Policies, and an observation and an action of a user's own."""

import numpy as np

import simlab.gym


class Hovers(simlab.gym.Policy):
    def act(self, observation):
        self.telemetry = {"observation": observation}
        _, y, z = observation[6:9]
        pitch, yaw = observation[10:12]
        action = [0.8 - observation[3], 0.5 * y + yaw, 0.5 * z - pitch, 0.0]
        return action[: 4 if observation[0] < 0.5 else 3]


def height(known):
    return known.position[:, :1]


def push(actions, known):
    return simlab.Controls(np.outer(9 + 3 * actions, [1, 0, 0]))


class Pushes(simlab.gym.Policy):
    observation, action = staticmethod(height), staticmethod(push)

    def act(self, observation):
        return int(observation[0] < 2)
