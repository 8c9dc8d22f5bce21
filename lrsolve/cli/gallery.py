"""`lrsolve gallery`."""

from lrsolve.cli import terminal
from lrsolve.cli.options import Json


def gallery(as_json: Json = False) -> None:
    """List the models that need no file.

    Example: lrsolve reduce gallery:rlc:n=2000,ports=2
    """
    from lrsolve.gallery.spec import listing

    models = listing()
    if as_json:
        terminal.say_json({"models": models})
        return
    rows = []
    for model in models:
        settings = ",".join(f"{key}={value}" for key, value in model["parameters"].items())
        rows.append((model["model"], settings, model["description"]))
    terminal.say_table(("MODEL", "parameters and defaults", "what it is"), rows)
    terminal.say("\nParameters follow a colon, as in: lrsolve reduce gallery:rlc:n=2000,ports=2")
