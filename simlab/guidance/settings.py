"""The tuned numbers of the `scvx` law, each with its reason.

They are pure numbers, and the same for every vehicle. What follows from the vehicle is in `tuning`,
the sigmas of each margin are in the catalogue of constraints, and the shape of the final descent,
which every law shares, is in `descent`. A scaled quantity is in units of its size in the rest of
the landing. After a change, run `make bench-landings`.
"""

from typing import NamedTuple


class Settings(NamedTuple):
    """The tuned numbers, in the order in which a solve uses them."""

    # When to solve

    least_phase_to_replan: float = 0.5  # periods before its end: less would be too short to plan
    # Times the steering's delay, by which re-solving stops sooner. The turns of a late plan are so
    # brief that a delayed actuator meets its rate limit, and then oscillates.
    delays_to_replan: float = 12.0

    # The grid

    fewest_nodes_at_first: int = 14
    fewest_nodes: int = 9
    nodes_for_a_phase: int = 4  # more, for each phase after the first
    # Times the nodes, where propellant is short: a coarse grid turns late, and wastes some. It is
    # also the most by which a far divert adds nodes, to keep the intervals as short as they were.
    finer: int = 2
    far_divert: float = 1.3  # times the burn still planned: then the old plan is a poor guess
    longer_guess: float = 2.0  # times the duration, of a second guess where the first has failed
    mean_speed: float = 0.8  # of a speed limit: the most that the guess after a far divert averages

    # The problem

    smoothing: float = 0.007  # more than an open-loop plan's: a real gimbal has to follow
    lagging_thrust_weight: float = 10.0  # times the usual weight on the thrust at the gate
    roll_weight: float = 0.05  # stopping a roll is worth propellant, but never the pad
    held_velocity: float = 0.02  # of its scale: how closely a plan holds a phase's velocity
    # Of the thrusters' propellant, for each of pitch and yaw: the rest is for the tracker
    planned_from_tank: float = 0.3
    noticeable_lag: float = 0.05  # of an interval. A plan ignores a shorter lag of the throttle.
    # Where a lag that was learned in flight has lowered the attitude bandwidth: the power of that
    # ratio by which plans are smoother, and how many such lags longer the final descent settles
    smoother_with_lag: int = 8
    settling_lags: float = 6.0
    # Of a scaled distance from a site that is out of reach: at the gate, and what is added with the
    # whole burn to come. Early plans use their margins to get nearer, and late ones keep them.
    miss_price: float = 3.0
    early_miss_price: float = 30.0

    # The gate

    descent_authority: float = 0.025  # of the least thrust: what the descent can throttle down by
    # Of the required descent speed, at the highest ground: the rest is for errors in the speed
    allowed_descent_speed: float = 0.75
    low_gate: float = 0.3  # of its height, where the whole final descent cannot be afforded
    high_gate: float = 0.03  # of the vehicle's height: a higher gate may leave no room to brake

    # The reserve of propellant

    reserve: float = 0.03  # of the propellant still to burn
    descent_reserve: float = 0.3  # of the final descent's propellant
    mass_sigmas: float = 2.0  # of the navigated mass
    # Of the navigated height, by which the ground may be lower. With the tracker's own error, the
    # height at the gate is about twice as uncertain as that.
    height_sigmas: float = 5.0

    # The margins

    unreleased_at_the_gate: float = 0.4  # of a fixed share: each re-solve then has new room
    # Of a fixed share, at most: taken in the cone's units, it is not exact
    fixed_given_up: float = 0.8
    kept_thrust_margin: float = 0.25  # the share of the upper one that is kept until last
    # The shares of the cone's margin, which is also the ground's, and of the final descent's
    # reserve, for which the site is given up
    kept_clearance: float = 0.4
    kept_reserve: float = 0.75
    clear_of_the_guard: float = 0.005  # of the limit: a plan on a guard would fight the tracker
    longest_trigger_step: float = 0.3  # of a trigger's size
    # Fuel alone would skim the ground. So the cone's apex sinks to the gate at a share of the
    # descent speed, and flares with a share of the braking that full thrust has.
    sinking: float = 0.3
    flaring: float = 0.1
    # A start inside a margin gets a share of the time to go to leave it, and is asked to climb with
    # no more than a share of what full thrust can lift.
    recovery: float = 0.2
    climbing: float = 0.2
    # In radians of the attitude bandwidth: how long a wrong trim acts, and how long its kick lasts
    learning: float = 0.6
    kick_fades: float = 4.0
    largest_kick: float = 0.75  # of the rate limit
    # Of a limit: how far the first interval's last control point may be beyond it. The start's rate
    # is given, and on a coarse grid no control can bend the path in time, though the tracker can.
    first_interval: float = 0.1
    leeway: float = 0.03  # of a limit that the start is beyond: the room left to steer in

    # The margins' prices

    propellant_share: float = 0.01  # that `guidance.risk` is the price of
    # How many separate chances a flight has to exceed a limit on its state, if it is near it
    # throughout. A triggered one has no guard in the tracker, and may bind at a single node.
    chances: float = 3.0
    chances_with_fins: float = 10.0  # whose errors the predicted spread does not include
    chances_at_a_triggered_node: float = 4.0
    # Of a tier, in the landing's propellant. With more, a margin that is kept at every node would
    # outweigh the penalty on running short, and the site would be given up first.
    dearest: float = 0.1
    steepest: float = 10.0  # for a unit of one cone: a margin is never dearer than the limit itself
    # Once the site is given up, times the price of what is kept until last: it outranks the miss.
    # For a unit of one cone, it stays below the high penalty, and so does not outrank a limit.
    kept_over_miss: float = 100.0
    steepest_kept: float = 100.0

    # The budget of iterations, each counted at the first plan's number of nodes. A flight that
    # cannot land then costs a few times what a good one does, which takes about 1.5 a period.

    budget: float = 60.0  # at most, and at the start, a divert and the first loss of thrust
    budget_for_a_period: float = 3.0
    budget_to_search: float = 16.0  # with less, it only mends the last plan
    failures_to_save: int = 3  # re-solves in a row: one or two may fail for a passing error
    warm_iterations: tuple[int, int] = (2, 10)  # least and most, from the last plan
    cold_iterations: int = 12  # from a rough guess
    joining_iterations: int = 6  # more, where those leave defects
    paper_iterations: int = 15  # a warm re-solve by the paper's method that takes more is cycling
    paper_concessions: tuple[float, ...] = (0.0, 0.6, 1.0)  # of the margins, which it cannot price

    # The steps of a solve

    # Times the usual penalty on a violation. The usual one converges faster, and is tried first.
    high_penalty: float = 10.0
    warm_stiffness: float = 2.0  # at least: a re-solve need only keep up with a moving optimum
    carried_stiffness: float = 0.5  # of the last solve's, which met much the same curvature
    most_carried_stiffness: float = 50.0
    stiffness_per_primer: float = 0.5  # see `primer_size`
    # Of a limit: how far a peak between the nodes may reach into its margin without a sample
    unsampled_peak: float = 0.01

    # Judging a plan

    # Sums of scaled defects: the most that is left to the tracker, what a re-solve aims for, what
    # counts as none, and the most with which a guess is not dropped for the planner's own starts
    defect: float = 0.02
    small_defect: float = 0.005
    no_defect: float = 1e-5
    usable_defect: float = 0.2
    # A defect in the body rate counts as the error in attitude that it builds up in so many radians
    # of the attitude bandwidth.
    rate_defect_time: float = 2.0
    miss: float = 2e-3  # a scaled distance from the gate, or below the reserve, that never matters
    lowest: float = 0.25  # of the gate's height: how near a path may come to the ground
    # Violations, as shares of a limit: what the linearization may leave, what a finer grid or a
    # lower gate might remove, the same after a divert or a loss of thrust, what is allowed once the
    # site is given up, and what is allowed to keep the site
    violation: float = 0.01
    removable_violation: float = 0.05
    removable_after_a_change: float = 0.3
    violation_without_the_site: float = 0.1
    violation_for_the_site: float = 0.3
    hopeless_violation: float = 0.5  # with more, a plan serves only as a guess
    own_strictness: float = 100.0  # times as strictly, the user's own limits are judged

    # Keeping the last plan

    most_cost_ratio: float = 1.01  # a re-solve that costs so much more is chasing a small error
    overdue: float = 1.3  # times the duration that was first planned
    # In tolerances at the gate: when a new plan needs no rollout, when the last plan beats a dearer
    # one, and when it beats none
    well_aimed: float = 0.3
    on_course: float = 2.0
    nearly_on_course: float = 5.0
    nearer: float = 0.3  # of the last plan's error: a plan that misses the gate too must do so well
    rollout_samples: int = 24
    rollout_samples_with_own_limits: int = 200  # a keep-out zone may be crossed in a moment
    # Of the thrust scale, by which a rollout's engine is weaker: a plan is not kept on its margin.
    rollout_thrust_sigmas: float = 2.0
    rollout_trigger_margin: float = 0.4  # the share of a triggered limit's that must be left


SETTINGS = Settings()
