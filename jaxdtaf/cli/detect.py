"""`jaxdtaf detect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxdtaf as jd
from jaxdtaf.cli.options import Force, Json, Region, Seed
from jaxdtaf.cli.reading import Reading
from jaxdtaf.cli.terminal import print_json, print_table
from jaxdtaf.errors import InputError
from jaxdtaf.problem import words

_KINDS = {"inside": "Inside the region", "outside": "Outside it", "ridge": "Zero-delay ridge"}


def detect(
    *,
    file: Annotated[
        str, Argument(metavar="FILE", help="A file, or a classic code such as p4:128.")
    ],
    target: Annotated[
        list[str] | None,
        Option(
            metavar="RANGE:SPEED[:DB]",
            help="As in 22.2km:-26m/s; a negative speed approaches. Repeatable.",
        ),
    ] = None,
    noise: Annotated[
        str, Option(metavar="DB", help="The noise power after a matched filter.")
    ] = "-45",
    pfa: Annotated[float, Option(help="The false-alarm probability of one cell.")] = 1e-8,
    range_window: Annotated[
        str | None,
        Option(
            metavar="NEAR:FAR",
            help="The map's ranges. The default is L lags round the targets, or one period.",
        ),
    ] = None,
    filter_speeds: Annotated[
        str | None,
        Option(
            metavar="V,...",
            help="The filters' speeds. By default, the region's grid, or a train's bins.",
        ),
    ] = None,
    seed: Seed = 0,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the range-velocity map.")
    ] = None,
    speed_plot: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Draw the expected false alarms against the first target's speed."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    region: Region,
    reading: Reading,
) -> None:
    """Simulate a radar that sends a code, set or waveform, and count its false alarms."""
    if figures := [path for path in (plot, speed_plot) if path is not None]:
        from jaxdtaf.plot import pages

        if len({pages.check_figure_path(path, force).resolve() for path in figures}) < len(figures):
            raise InputError("--plot and --speed-plot name one file; give each its own.")
    is_sampled = reading.sample_rate is not None or reading.interpolate is not None
    needs_chips = region.pulse or region.phases or region.has_chain
    source = reading.read(file, region, waveforms=is_sampled or not needs_chips, chips=True)
    problem = source.problem(region)
    if problem.radar is None:
        raise InputError(
            "Detection needs the radar's scales; give --chip-rate, and --carrier or --wavelength."
        )
    scene = jd.Scene(
        problem.radar,
        target or (),
        noise_db=noise,
        pfa=pfa,
        range_window=None if range_window is None else tuple(range_window.split(":")),  # type: ignore[arg-type]
        filter_speeds=None if filter_speeds is None else filter_speeds.split(","),
    )
    result = jd.detect(source.whole, scene, problem, seed=seed)
    report = jd.evaluate(source.whole, problem, phases=problem.phases).to_dict() | result.to_dict()
    if speed_plot is not None:
        curve = jd.expected_false_alarms(source.whole, scene, None, problem)
        report["against_speed"] = curve.to_dict()
        pages.save(pages.false_alarm_page({file: curve}), speed_plot, overwrite=force)
    if plot is not None:
        pages.save(pages.detection_page({file: result}), plot, overwrite=force)
    if json:
        print_json(report)
        return

    rows = [("Read", source.description), ("Region", words.region(problem))]
    print_table(rows + _outcome(result) + [("Saved", str(path)) for path in figures])
    print()
    counts = [
        (
            name,
            str(result.cells[kind].sum()),
            str(result.counts[kind]),
            f"{result.expected[kind]:.3g}",
        )
        for kind, name in _KINDS.items()
    ]
    print_table([("False alarms", "Cells", "This draw", "Expected"), *counts], numeric=True)


def _outcome(result: "jd.Detection") -> list[tuple[str, str]]:
    """The rows that describe the receiver, and what became of each target."""
    rows, scene, period = [], result.scene, result.range_period
    if (count := len(result.losses_db)) > 1:
        rows.append(("Maps", f"{count}, one for each code; the counts are their sums"))
    if others := len(result.problem.corners):
        rows.append(("Corner", f"the nominal one of {others + 1}; the others are not simulated"))
    if result.problem.trips > 1:
        rows.append(("Trips", "the train repeats, so its first pulses meet earlier echoes"))
    if period:
        rows.append(("Ranges", f"They repeat every {period:g} m"))
    if result.loss_db:
        loss = _spread(result.losses_db, 3)
        rows.append(("Loss", f"{loss} dB against the matched filter, which raises the noise"))
    threshold = _spread(result.thresholds_db, 2)
    rows.append(("Threshold", f"{threshold} dB, for a false-alarm probability of {scene.pfa:g}"))
    for each, found in zip(scene.targets, result.detected, strict=True):
        state = "detected" if found else "missed"
        if found and period and not result.ranges[0] <= each.range < result.ranges[0] + period:
            state += f" at {result.ranges[0] + (each.range - result.ranges[0]) % period:g} m"
        rows.append(
            ("Target", f"{each.range:g} m, {each.speed:g} m/s, {each.power_db:g} dB: {state}")
        )
    return rows


def _spread(values: tuple[float, ...], decimals: int) -> str:
    """The lowest and the highest value, or one of them if they print alike."""
    low, high = (f"{value:.{decimals}f}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"
