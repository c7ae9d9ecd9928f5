"""`modis-warp doctor`"""

import click

from modis_warp.cli.console import printable, progress_bar, results


@click.command()
def doctor() -> None:
    """List versions and devices, and check the GPU against the CPU.

    The exit status is 1 only if a GPU starts and then fails or disagrees with the CPU. A kernel may differ by
    1e-9 of its largest value, or 1e-3 in float32, and a whole fill by 0.02 standard errors.
    """
    from rich import box
    from rich.table import Column, Table

    from modis_warp.jobs import doctor as job

    console = results()
    facts = Table.grid(Column(style="bold"), Column(overflow="fold"), padding=(0, 2))
    for name, text in (job.versions() | job.devices()).items():
        facts.add_row(name, printable(text))
    console.print(facts)
    if problem := job.gpu_problem():
        click.echo(printable(f"\nFills will run on the CPU. {problem}"))
        return

    with progress_bar() as progress:
        comparisons = list(job.compare_devices(progress))
    numbers = (Column(name, justify="right") for name in ("Difference", "CPU ms", "GPU ms", "Speed-up"))
    table = Table("Computation", "Precision", "Verdict", *numbers, box=box.SIMPLE_HEAD)
    for row in comparisons:
        times = (f"{1000 * seconds:.1f}" for seconds in (row.cpu_seconds, row.gpu_seconds))
        verdict = "agrees" if row.agrees else "DIFFERS"
        table.add_row(
            row.name, row.precision, verdict, f"{row.difference:.1e}", *times, f"{row.speed_up:.2f}x"
        )
    console.print(table)
    if not all(row.agrees for row in comparisons):
        raise click.ClickException(
            "The GPU disagrees with the CPU. Use --device cpu, and report this output."
        )
    click.echo(printable(f"The GPU agrees with the CPU. {job.auto_choice()}"))
