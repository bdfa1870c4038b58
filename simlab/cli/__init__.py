"""Thin commands. Each imports what it needs only when it runs, so that --help is instant."""

import os
import signal
import traceback
import warnings
from typing import Annotated

import typer

from simlab._version import __version__
from simlab.cli import campaigns, controllers, flights, init, plans, studies
from simlab.cli.arguments import with_paths_expanded
from simlab.cli.terminal import complain
from simlab.support.errors import INTERNAL_ERROR_STATUS, REPORT_IT, InputError, Locked
from simlab.support.interrupts import interruptible
from simlab.support.streams import unbreakable_output

app = typer.Typer(
    help="A testbed for rocket landing guidance: plan, fly, and run Monte Carlo campaigns.",
    epilog="Exit status: 0 done; 1 done, and the answer is no; 2 bad input; 3 an internal "
    "error; 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    init.init,
    plans.solve,
    plans.validate,
    flights.fly,
    campaigns.run,
    flights.replay,
    flights.view,
    campaigns.report,
    campaigns.compare,
    studies.explain,
    studies.sweep,
    studies.rare,
    studies.sensitivity,
    studies.draw,
    controllers.stability,
    controllers.bench,
    plans.paper,
):
    app.command()(with_paths_expanded(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"simlab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


@unbreakable_output()
def main() -> None:
    """Run the command line."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's way to say Ctrl-C
    warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
    try:
        with interruptible():
            app()
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    except InputError as error:
        complain(f"Error: {error}")
        raise SystemExit(2) from None
    except Locked as error:
        complain(f"Error: {error} Close whatever has it open, and run the same command again.")
        raise SystemExit(2) from None
    except OSError as error:
        complain(
            f"Error: {error}. Check the path, its permissions and the free space, then run the "
            "same command again."
        )
        raise SystemExit(2) from None
    except Exception:
        traceback.print_exc()
        complain(f"Internal error. {REPORT_IT}")
        raise SystemExit(INTERNAL_ERROR_STATUS) from None
