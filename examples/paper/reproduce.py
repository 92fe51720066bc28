"""Redraw the six figures and Table 1 of Ventrucci and Rue, and run their simulation."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import posteriors
import priors
import simulation
from matplotlib.figure import Figure

STYLE = {
    "figure.figsize": (8, 3.3),
    "figure.constrained_layout.use": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="simulate only Figure 5's panels, 10 data sets each"
    )
    parser.add_argument(
        "--output", type=Path, default="output/paper", metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--workers", type=int, default=1, help="processes; default: %(default)s")
    arguments = parser.parse_args()
    if arguments.workers < 1:
        parser.error("--workers must be at least 1")
    return arguments


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=110)
    plt.close(figure)


def main() -> None:
    arguments = parse_arguments()
    output = arguments.output
    output.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("Agg")
    plt.rcParams.update(STYLE)

    save(priors.scaling_issue(), output / "paper-1-scaling.png")
    save(priors.mapping(), output / "paper-2-mapping.png")
    save(priors.invariance(), output / "paper-3-invariance.png")
    save(priors.gamma_induced(), output / "paper-4-gamma.png")
    save(posteriors.river(), output / "paper-6-river.png")

    table = priors.table_1()
    table.round(4).to_csv(output / "table1.csv", index=False)
    print("Table 1: the bound on d that the scale-dependent prior implies")
    wide = table.pivot(index=["k", "n"], columns=["noise_precision", "c"], values="U")
    print(wide.round(2).to_string())

    scenarios, data_sets = simulation.SCENARIOS, 1000
    if arguments.quick:
        scenarios = [s for s in scenarios if s.n == s.k == 20 and s.noise_precision != 1]
        data_sets = 10
    errors = simulation.run(scenarios, data_sets, arguments.workers)
    save(posteriors.box_plots(errors), output / "paper-5-simulation.png")
    means = simulation.means(errors)
    means.round(3).to_csv(output / "mean_log_mse.csv")
    print(f"\nMean log MSE over {data_sets} simulated data sets")
    print(means.round(2).to_string())
    print(f"\nFigures and tables are in {output}")


if __name__ == "__main__":
    main()
