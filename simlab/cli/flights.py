"""fly, replay and view."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simlab.cli.arguments import (
    Folder,
    ScenarioName,
    Seed,
    Settings,
    require_writable,
    scenario_from,
)
from simlab.cli.outputs import Outputs, say_winds, value_of, warn_of_unused_settings
from simlab.cli.terminal import say
from simlab.results.formats import limit_name, with_unit
from simlab.support.errors import INTERNAL_ERROR, INTERNAL_ERROR_STATUS, REPORT_IT, InputError

if TYPE_CHECKING:
    import xarray as xr

Out = Annotated[Path | None, typer.Option(help="Write the record to this .nc or .csv file.")]
FigurePath = Annotated[
    Path | None, typer.Option("--figure", help="A .png or .pdf file. Default: a PNG beside --out.")
]
Gif = Annotated[Path | None, typer.Option(help="Animate the landing to this .gif file.")]


def fly(
    scenario: ScenarioName,
    out: Out = None,
    figure: FigurePath = None,
    gif: Gif = None,
    seed: Seed = None,
    settings: Settings = None,
    run: Annotated[
        int | None, typer.Option(help="Fly this run of the campaign, with its draws.")
    ] = None,
) -> None:
    """Fly one closed-loop landing: the nominal one, or one run of the campaign."""
    loaded = scenario_from(scenario, settings, seed=seed)
    warn_of_unused_settings(loaded, settings, flies=True)
    _require_outputs(out, figure, gif)
    from simlab.flight import flying

    _deliver(flying.fly(loaded, run=run), out, figure, gif)


def replay(
    folder: Folder,
    run: Annotated[int, typer.Argument(metavar="RUN", help="The run's number.")],
    out: Out = None,
    figure: FigurePath = None,
    gif: Gif = None,
) -> None:
    """Fly one run of a campaign again in full detail, or a failing case of simlab rare."""
    _require_outputs(out, figure, gif)
    from simlab.campaign import replay as replaying

    _deliver(replaying.replay(folder, run), out, figure, gif)


def view(
    source: Annotated[
        Path, typer.Argument(metavar="FLIGHT.nc|DIR", help="A flight, or a campaign's folder.")
    ],
    run: Annotated[
        int | None,
        typer.Argument(metavar="[RUN]", help="The campaign's run, which is flown again."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="An .html file. Default: beside the flight, or in DIR.")
    ] = None,
) -> None:
    """Write a flight's 3-D replay as one offline page."""
    if source.is_dir() and run is None:
        raise InputError(f"{source} is a folder. Give a run too, as in: simlab view {source} 0")
    if source.is_file() and source.suffix.lower() == ".csv":
        raise InputError(f"{source}: a table lacks the scenario. Write the flight to a .nc file.")
    if run is not None and not source.is_dir():
        raise InputError(f"{source} is no campaign's folder. For a flight's file, give no run.")
    out = out or (source / f"run-{run}.html" if source.is_dir() else source.with_suffix(".html"))
    require_writable(out, ".html")
    if run is None:
        from simlab.results.storage import read_dataset

        flight = read_dataset(source)
    else:
        from simlab.campaign import replay as replaying

        flight = replaying.replay(source, run)
    from simlab import report

    report.view(flight).save(out)
    say(f"Wrote {out}")


def _require_outputs(out: Path | None, figure: Path | None, gif: Path | None) -> None:
    require_writable(out, ".nc", ".csv")
    require_writable(figure, ".png", ".pdf")
    require_writable(gif, ".gif")


def _say_limits(flight: "xr.Dataset") -> None:
    violated = [
        f"{limit_name(str(name))} by {with_unit(-float(margin), margin.attrs['units'], 3)}"
        for name, margin in flight.data_vars.items()
        if str(name).startswith("margin_") and margin < 0
    ]
    if violated:
        say(f"It violated {', and '.join(violated)}.")
    elif flight["within_limits"] == 1:
        say("It kept every limit.")


def _write_animation(flight: "xr.Dataset", path: Path) -> None:
    from simlab.report.flight_figures import write_animation

    write_animation(flight, path)


def _deliver(flight: "xr.Dataset", out: Path | None, figure: Path | None, gif: Path | None) -> None:
    from simlab.results.storage import scenario_of

    outputs = Outputs()
    outputs.add_result(out, flight, "time")
    outputs.add_figure(figure or (out and out.with_suffix(".png")), "flight_figure", flight)
    outputs.add(gif, partial(_write_animation, flight))
    outputs.write()
    outcome, reason = flight.attrs["outcome"], flight.attrs["reason"]
    if outcome != "touchdown":
        say(f"{outcome}: {reason}.")
    else:
        say(f"{reason or outcome}{',' * (',' in reason)} after {value_of(flight, 'flight_time')}")
        at_touchdown = flight.isel(time=flight["time"].values <= float(flight["flight_time"]))
        for name in (
            "miss_distance",
            "descent_speed",
            "lateral_speed",
            "tilt_deg",
            *(["impulse"] if "impulse" in flight else ["propellant_used", "propellant_left"]),
            *["peak_leg_force", "peak_stroke", "slide", "rest_tilt_deg"] * ("slide" in flight),
        ):
            say(f"  {name:<16} {value_of(at_touchdown, name)}")
    for name in scenario_of(flight).metrics:
        say(f"  {name:<16} {value_of(flight, name)}")
    if "waypoint_miss" in flight:
        reached = flight["waypoint_miss"].notnull()
        miss = value_of(flight, "waypoint_miss") if reached else "a waypoint was never reached"
        say(f"  {'waypoint_miss':<16} {miss}")
    if not scenario_of(flight).software:
        say(f"Solves: {int(flight['solves'])}, of which {int(flight['failed_solves'])} failed.")
    _say_limits(flight)
    for name, happened, event in (
        ("divert_time", "The target moved", "divert"),
        ("failure_time", "The thrust failed", "thrust failure"),
    ):
        if name in flight and flight[name].notnull():
            say(f"{happened} at {value_of(flight, name)}.")
        elif name in flight:
            say(f"The {event} never happened: the flight ended first.")
    for caution in flight.attrs.get("cautions", "").splitlines():
        say(caution)
    if flight["pad_out_of_reach"]:
        say("The target was out of reach, so guidance aimed as near as it could.")
    if unmet := flight.attrs["unmet_requirements"]:
        say(f"Requirements not met: {unmet}.")
    if "aero_table" in flight.attrs:
        say(flight.attrs["aero_table"])
    say_winds(flight.attrs.get("wind_files", "").splitlines())
    outputs.announce()
    if reason.startswith(INTERNAL_ERROR):
        say(REPORT_IT)
        raise typer.Exit(INTERNAL_ERROR_STATUS)
    raise typer.Exit(0 if outcome == "touchdown" and not unmet else 1)
