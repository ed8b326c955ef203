"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import roofjax
from roofjax.cli import console, learning, maps, process, roofs, tools
from roofjax.errors import InputError, reason

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(maps.demo)
app.command()(maps.predict)
app.command()(roofs.roofs)
app.command()(maps.heights)
app.command()(roofs.triangulate)
app.command()(tools.upscale)
app.command()(tools.regularize)
app.command()(tools.view)
app.command()(maps.evaluate)
app.command()(learning.prepare)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(learning.train)
app.command()(learning.export)
app.command("list")(learning.list_all)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Buildings from aerial and satellite images."""
    if version or context.invoked_subcommand is None:
        print(f"roofjax {roofjax.__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: Sequence[str]) -> int:
    """Runs one command and returns its exit status. A user's mistake becomes one line on stderr."""
    try:
        with console.messages():
            return app(list(arguments), prog_name="roofjax", standalone_mode=False) or 0
    except InputError as error:
        console.say(f"error: {error}")
    except OSError as error:
        console.say(f"error: {error.filename or 'A file'}: {reason(error)}. Check its permissions and the free space.")
    except MemoryError:
        console.say("error: out of memory. Use a smaller --tile or batch size.")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        # Typer keeps the class of its usage errors private.
        if not hasattr(error, "format_message"):
            raise
        console.say(f"error: {error.format_message()} See --help.")
        return 2
    return 1


def main() -> None:
    """The `roofjax` command."""
    # Unwinding, rather than dying on the spot, removes half-written files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    process.keep_compiled_code()
    if sys.argv[1:2] == ["train"]:
        process.reuse_memory()
    sys.exit(run(sys.argv[1:]))
