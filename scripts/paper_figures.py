"""Reproduce the paper's Figs. 2-10 and Table I, each as an image and a CSV file."""

import argparse
import sys
from pathlib import Path

import pandas
from matplotlib.figure import Figure

import aaopf

_AXES = {
    "vm": ("Bus", "Voltage magnitude [p.u.]"),
    "pg": ("Bus of the generator", "Real power [MW]"),
    "qg": ("Bus of the generator", "Reactive power [MVAr]"),
}
_AFFINE, _SAMPLED = "#1f6fb2", "#e08a00"
_ENDS = ["lower", "upper", "montecarlo_lower", "montecarlo_upper"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("--samples", type=int, default=3000, metavar="N", help="default 3000")
    parser.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
    arguments = parser.parse_args()
    out = arguments.out

    def study(name: str) -> aaopf.Result:
        print(f"Running {name} beside {arguments.samples} samples", flush=True)
        return aaopf.run(name, method="paper", compare=arguments.samples, out=out / name)

    small_system(study("ieee30").intervals, out)
    large = study("pegase1354")
    large_system(large.intervals, out)
    table_one(large.comparison, out)
    print(f"The figures and the table are in {out}")


def small_system(intervals: pandas.DataFrame, out: Path) -> None:
    vm, pg, qg = (intervals[intervals.quantity == quantity] for quantity in _AXES)
    # The paper's text does not say which buses its Fig. 3 selects.
    selected = vm.loc[(vm.upper - vm.lower).nlargest(5).index.sort_values()]
    for number, title, rows in (
        (2, "Bus voltage magnitude intervals", vm),
        (3, "Bus voltage magnitude intervals, the five widest", selected),
        (4, "Real power generation intervals", pg),
        (5, "Real power generation interval at bus 8", pg[pg.bus == 8]),
        (6, "Reactive power generation intervals", qg),
        (7, "Reactive power generation interval at bus 11", qg[qg.bus == 11]),
    ):
        figure = _figure(f"Fig. {number}. {title} (ieee30)", *_AXES[rows.quantity.iloc[0]])
        axes, places = figure.axes[0], pandas.RangeIndex(len(rows))
        for label, prefix, colour, shift in (
            ("Affine arithmetic", "", _AFFINE, -0.14),
            ("Monte Carlo", "montecarlo_", _SAMPLED, 0.14),
        ):
            low, high = rows[f"{prefix}lower"].to_numpy(), rows[f"{prefix}upper"].to_numpy()
            middle, radius = (high + low) / 2, (high - low) / 2
            style = {"fmt": "none", "color": colour, "capsize": 3, "elinewidth": 3}
            axes.errorbar(places + shift, middle, radius, label=label, **style)
        axes.set_xticks(places, rows.bus.astype(int))
        axes.set_xlim(-0.7, len(rows) - 0.3)
        _save(figure, rows, ["centre", *_ENDS], out / f"fig{number:02}")


def large_system(intervals: pandas.DataFrame, out: Path) -> None:
    for number, quantity, title in (
        (8, "pg", "real power"),
        (9, "qg", "reactive power"),
        (10, "vm", "voltage magnitude"),
    ):
        rows = intervals[intervals.quantity == quantity]
        along = "Bus, in the order of the case" if quantity == "vm" else "Generator"
        heading = f"Fig. {number}. Percentage deviation of {title} (pegase1354)"
        figure = _figure(heading, along, "Deviation (67) [%]")
        axes, places = figure.axes[0], range(1, len(rows) + 1)
        axes.plot(places, rows.deviation_pct, "o", ms=3, c=_AFFINE, label="Affine arithmetic")
        axes.plot(places, rows.montecarlo_deviation_pct, "x", ms=3, c=_SAMPLED, label="Monte Carlo")
        if quantity != "vm":  # a centre near zero gives a percentage in the thousands
            axes.set_yscale("symlog", linthresh=1)
        columns = ["centre", "deviation_pct", "montecarlo_deviation_pct"]
        _save(figure, rows, columns, out / f"fig{number:02}")


def table_one(comparison: pandas.DataFrame, out: Path) -> None:
    table = pandas.DataFrame(
        {
            "Total thermal generation": comparison.total_pg.str.capitalize(),
            "AA-based method (GW)": (comparison.interval_mw / 1000).map("{:.3f}".format),
            "MCS method (GW)": (comparison.montecarlo_mw / 1000).map("{:.3f}".format),
            "% of error": comparison.error_pct.map("{:.2f}".format),
        }
    )
    table.to_csv(out / "table1.csv", index=False)
    figure = Figure(figsize=(9, 1.6), layout="constrained")
    axes = figure.add_subplot(title="Table I. Thermal generation by both methods (pegase1354)")
    axes.set_axis_off()
    axes.table(table.to_numpy(), colLabels=table.columns, cellLoc="center", bbox=(0, 0, 1, 1))
    figure.savefig(out / "table1.png", dpi=130)


def _figure(title: str, x_label: str, y_label: str) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(axis="y", alpha=0.3)
    axes.ticklabel_format(useOffset=False)
    return figure


def _save(figure: Figure, rows: pandas.DataFrame, columns: list[str], stem: Path) -> None:
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(stem.with_suffix(".png"), dpi=130)
    rows = rows.astype({"bus": int})[["quantity", "element", "bus", "unit", *columns]]
    rows.to_csv(stem.with_suffix(".csv"), index=False)


if __name__ == "__main__":
    try:
        main()
    except aaopf.AaopfError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
