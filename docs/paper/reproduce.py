"""Redraw the paper's figures through the `hudls` command, and set its numbers beside ours."""

import io
import re
import time
from pathlib import Path

import click
import demonstrations
import validation
from matplotlib.figure import Figure
from PIL import Image
from runs import Runs
from table import markdown

HERE = Path(__file__).resolve().parent
FIGURES = {
    "1_particles": validation.particles,
    "2_collapse": validation.collapse,
    "3_shapes": validation.shapes,
    "4_intercepts": validation.intercepts,
    "5_polydispersity": validation.polydispersity,
    "6_packed_variance": demonstrations.packed_variance,
    "7_packed_spectra": demonstrations.packed_spectra,
    "8_asymptotes": demonstrations.asymptotes,
    "9_einstein": demonstrations.einstein,
    "vacancies": demonstrations.vacancies,
}


def save_small(figure: Figure, path: Path) -> None:
    """With a palette, which makes a plot a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=80)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


@click.command(help=__doc__)
@click.argument("only", nargs=-1, type=click.Choice(list(FIGURES)), metavar="[FIGURE]...")
@click.option(
    "--out-dir", type=click.Path(file_okay=False, path_type=Path), default=HERE.parents[1] / "build/paper"
)
@click.option(
    "--shrink", type=click.IntRange(1, 5), default=1, help="Divide the images' sides, for a quick look."
)
@click.option("--publish", is_flag=True, help="Also update the figures and the table of docs/paper.md.")
def main(only: tuple[str, ...], out_dir: Path, shrink: int, publish: bool) -> None:
    if publish and (only or shrink > 1):
        raise click.UsageError("--publish needs every figure at full size")
    runs, rows, start = Runs(out_dir, shrink), [], time.monotonic()
    figures = {}
    for name in only or FIGURES:
        figures[name], more = FIGURES[name](runs)
        rows += more
        figures[name].savefig(out_dir / f"{name}.png", dpi=150)
        click.echo(f"{time.monotonic() - start:4.0f} s  {out_dir / name}.png", err=True)
    table = markdown(rows)
    (out_dir / "numbers.md").write_text(table, encoding="utf-8")
    click.echo(table, nl=False)
    if publish:
        page = HERE.with_suffix(".md")
        text = page.read_text(encoding="utf-8")
        page.write_text(re.sub(r"(?m)^\| Quantity \|.*\n(\|.*\n)*", table, text, count=1), encoding="utf-8")
        for name, figure in figures.items():
            if f"paper/{name}.png" in text:
                save_small(figure, HERE / f"{name}.png")


if __name__ == "__main__":
    main()
