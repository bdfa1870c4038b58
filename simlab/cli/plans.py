"""solve, validate and paper."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simlab.cli.arguments import FigurePath, ScenarioName, Settings, require_writable, scenario_from
from simlab.cli.outputs import Outputs, say_aero_tables, value_of, warn_of_unused_settings
from simlab.cli.terminal import say, show
from simlab.results.formats import Table, with_unit
from simlab.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def solve(
    scenario: ScenarioName,
    out: Annotated[
        Path | None, typer.Option(help="Write the plan to this .nc or .csv file.")
    ] = None,
    figure: FigurePath = None,
    settings: Settings = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Write the plan integrated and sampled evenly."),
    ] = None,
    convergence: Annotated[
        Path | None, typer.Option(help="Draw the convergence history to this .png or .pdf file.")
    ] = None,
) -> None:
    """Plan one landing, and check it by a separate integration."""
    loaded = scenario_from(scenario, settings)
    warn_of_unused_settings(loaded, settings, flies=False)
    require_writable(out, ".nc", ".csv")
    require_writable(figure, ".png", ".pdf")
    require_writable(convergence, ".png", ".pdf")
    if rate is not None and out is None:
        raise InputError("--rate sets the rows of the file that --out names. Give that too.")
    from simlab.planning import results

    plan = results.solve(loaded, rate=rate)
    converged = plan.attrs["status"] == "converged"
    lacks_a_status = out is not None and out.suffix.lower() == ".csv" and not converged
    outputs = Outputs()
    outputs.add_result(None if lacks_a_status else out, plan, "node")
    outputs.add_figure(figure, "plan_figure", plan if converged else {"Not a valid plan": plan})
    outputs.add_figure(convergence, "convergence_figure", plan)
    outputs.write()
    say(f"{loaded.name}: {plan.attrs['status']}: {plan.attrs['message']}.")
    if converged:
        say(f"{int(plan['iterations'])} iterations in {value_of(plan, 'solve_seconds')}")
        _describe(plan)
    say_aero_tables(loaded, "plan")
    if loaded.plant.wind_file:
        say("A plan has only environment.wind. plant.wind_file is for simlab fly and simlab run.")
    if lacks_a_status:
        say(f"Did not write {out}. A .nc file can hold the failed plan, with its status.")
    outputs.announce()
    raise typer.Exit(0 if converged else 1)


def validate(
    scenario: ScenarioName,
    trajectory: Annotated[
        Path, typer.Argument(metavar="TRAJECTORY", help="A .nc or .csv file from any tool.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="Write the flown trajectory to this .nc or .csv file.")
    ] = None,
    figure: Annotated[
        Path | None, typer.Option(help="A .png or .pdf file. Default: NAME-validation.png here.")
    ] = None,
    position_tolerance: Annotated[
        float, typer.Option(help="On e_pos, as a share of the starting range.")
    ] = 1e-4,
    attitude_tolerance_deg: Annotated[float, typer.Option(help="On e_att.")] = 0.01,
    limit_tolerance: Annotated[
        float, typer.Option(help="At the nodes, as a share of each limit.")
    ] = 1e-4,
    hold: Annotated[
        str,
        typer.Option(
            metavar="linear|zero", help="The thrust between rows: linear, or held from each row."
        ),
    ] = "linear",
    settings: Settings = None,
) -> None:
    """Fly a trajectory through the nonlinear model, and report its errors and margins."""
    loaded = scenario_from(scenario, settings)
    warn_of_unused_settings(loaded, settings, flies=False)
    figure = figure or Path(f"{(out or trajectory).stem}-validation.png")
    require_writable(out, ".nc", ".csv")
    require_writable(figure, ".png", ".pdf")
    if out is not None and out.resolve() == trajectory.resolve():
        raise InputError(f"--out {out} would overwrite the trajectory. Choose another name.")
    if not all(
        0 < each < math.inf
        for each in (position_tolerance, attitude_tolerance_deg, limit_tolerance)
    ):
        raise InputError("A tolerance must be a finite number above 0.")
    from simlab.planning import results

    validation = results.validate(
        loaded,
        trajectory,
        position_tolerance=position_tolerance,
        attitude_tolerance_deg=attitude_tolerance_deg,
        limit_tolerance=limit_tolerance,
        hold=hold,
    )
    outputs = Outputs()
    outputs.add_result(out, validation, "sample")
    outputs.add_figure(figure, "validation_figure", validation)
    outputs.write()
    say(f"{validation.attrs['status']}: {validation.attrs['message']}.")
    _describe(validation)
    say_aero_tables(loaded, "validation")
    outputs.announce()
    raise typer.Exit(0 if validation.attrs["status"] == "valid" else 1)


def _describe(result: "xr.Dataset") -> None:
    names = {
        **({"impulse": "Impulse"} if "impulse" in result else {"propellant_used": "Propellant"}),
        **({"cost": "cost"} if "cost" in result else {}),
        "burn_time": "burn",
        "coast_time": "coast",
        "e_pos": "e_pos",
        "e_att_deg": "e_att",
    }
    say(", ".join(f"{words} {value_of(result, name)}" for name, words in names.items()) + "\n")
    if "phase" in result:
        show(_phase_table(result))
        say("")
    margins = [str(name) for name in result.data_vars if str(name).startswith("margin_")]
    rows = [
        [
            name.removeprefix("margin_"),
            value_of(result, name),
            value_of(result, f"between_nodes_{name}"),
        ]
        for name in margins
    ]
    show(Table(["Least margin to", "At the nodes", "Between them"], rows))


def _phase_table(result: "xr.Dataset") -> Table:
    from simlab.results.storage import scenario_of

    rows, along, top = [], result["phase"].dims[0], float(result["position"][:, 0].max()) or 1.0
    for index, phase in enumerate(scenario_of(result).phases):
        its = result.isel({along: result["phase"].values == index})
        if not its.sizes[along]:  # between two samples
            continue
        position, velocity, mass = its["position"], its["velocity"], its["mass"]
        cells = (
            (round(position.values[-1, 0] / top, 5) * top + 0.0, position),
            (math.hypot(*velocity.values[-1]), velocity),
            (mass.values[0] - mass.values[-1], mass),
        )
        rows.append(
            [
                phase.name,
                value_of(its, "time"),
                *(with_unit(value, of.attrs["units"]) for value, of in cells),
            ]
        )
    header = ["Phase", "Ends at", "Height", "Speed", "Propellant"]
    shown = len(header) - ("impulse" in result)
    return Table(header[:shown], [row[:shown] for row in rows])


def paper(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("paper"),
    repeats: Annotated[
        int, typer.Option(min=1, max=1000, help="Solves to time for each case.")
    ] = 10,
) -> None:
    """Regenerate the paper's tables and case studies, beside its published figures."""
    require_writable(out)
    from simlab.studies.reproduction import reproduce

    table, converged = reproduce(out, repeats)
    show(table)
    say(f"\nTables and figures: {out / 'paper.md'}")
    raise typer.Exit(0 if converged else 1)
