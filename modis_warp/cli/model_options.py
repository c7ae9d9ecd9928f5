"""The options that choose the model, and where it computes."""

import click

from modis_warp.cli.options import Decorator, together
from modis_warp.gapfill.settings import CLOUD_EFFECTS, DEVICES, EFFORTS, MODELS, PRECISIONS, TRANSFORMS


def model(multiple: bool = False) -> Decorator:
    """`--model`, passed as `model`, or as the tuple `models` when it may be repeated."""
    return click.option(
        "--model",
        "models" if multiple else "model",
        metavar="NAME",
        multiple=multiple,
        default=("auto",) if multiple else "auto",
        show_default=True,
        help=f"{', '.join(MODELS)}, or an architecture.{' Repeat it to compare.' if multiple else ''}",
    )


effort = click.option(
    "--effort",
    type=click.Choice(EFFORTS),
    default="normal",
    show_default=True,
    help="Trade time for accuracy.",
)


seed = click.option(
    "--seed", type=int, metavar="N", default=0, show_default=True, help="The same seed gives the same output."
)


device = click.option(
    "--device", type=click.Choice(DEVICES), default="auto", show_default=True, help="Where to compute."
)


precision = click.option(
    "--precision",
    type=click.Choice(PRECISIONS),
    default="float64",
    show_default=True,
    help="float32 rounds part of a GPU's work, for consumer cards. The CPU ignores it.",
)


transform = click.option(
    "--transform",
    type=click.Choice(TRANSFORMS),
    help="Fill a skewed, positive quantity in its logarithm. The output is in the data's units.",
)


cleaning = together(
    click.option(
        "--clean/--no-clean",
        default=None,
        help="In a series, also replace cells that look hazy, shadowed or cloudy; or believe every cell. "
        "By default they are kept, but do not steer the fill.",
    ),
    click.option(
        "--cloud-effect",
        type=click.Choice(CLOUD_EFFECTS),
        help="What cloud does to a series' values, if its names do not say what it measures.",
    ),
)
