"""Every kind of result, exported to every format, reads back with its level or says why not."""

import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.cli import app
from jaxdtaf.codes import centred
from jaxdtaf.io.formats import EXTENSIONS
from jaxdtaf.io.plan import output_format
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.threads import blas_threads
from tests import designs, shortcuts

N, REGION = 13, "-L 4 --doppler 0.01"
SAME_DB = 0.02  # which covers rounding to 16 bits, and the tolerance of a stretched proof
BARE = "npy", "csv", "fc32", "fc64", "sc16"  # the formats that have no room for a statement
SONAR = {"wideband": True, "radar": jd.Radar(chip_rate=4000, carrier=40_000, wave_speed=1500)}
SONAR_FLAGS = "--wideband --chip-rate 4kHz --carrier 40kHz --wave-speed 1500"
RRC = {"pulse": "rrc:0.35"}


def random_chips(*shape, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


@dataclass
class Kind:
    """A kind of result, the flags that say how it is used, and those that give its stages."""

    arguments: dict
    use: str = ""
    stages: str = ""
    code: np.ndarray = field(default_factory=lambda: random_chips(N))


TAPERED = Kind(
    {"chain": [jd.FM(), jd.Taper("tukey:0.2")], "min_delay": 2},
    stages="--fm --taper tukey:0.2",
    code=jd.codes.nlfm(N),
)
KINDS = {
    "plain": Kind({}),
    "alphabet": Kind({"phases": 2}, code=jd.codes.barker(N)),
    "set": Kind({"codes": 2}, code=random_chips(2, N)),
    "periodic": Kind({"periodic": True}, "--periodic"),
    "pulse": Kind(RRC, stages="--pulse rrc:0.35"),
    "fm": Kind({"chain": [jd.FM()], "min_delay": 2}, stages="--fm", code=jd.codes.nlfm(N)),
    "taper": TAPERED,
    "amplifier": Kind(
        RRC | {"chain": [jd.Amplifier("limiter")]}, stages="--pulse rrc:0.35 --amplifier limiter"
    ),
    "response": Kind(
        RRC | {"chain": [jd.Response([1, 0, 0, 0.5j])]},
        stages="--pulse rrc:0.35 --response response.npy",
    ),
    "sampled": Kind(
        {"samples_per_chip": 3, "min_delay": 2},
        code=np.exp(1j * np.pi * (np.arange(3 * N) - 19) ** 2 / (9 * N)),
    ),
    "train": Kind({"train": 2, "pri": 40}, "--train 2 --pri 40", code=random_chips(2, N)),
    "wideband": Kind(SONAR | {"min_delay": 2}, SONAR_FLAGS),
}
WITH_FILTER = "plain", "set", "periodic", "pulse", "taper", "amplifier", "sampled", "wideband"


def is_written(format):
    try:
        return bool(output_format(Path("a"), format))
    except jd.InputError:
        return False


FORMATS = list(filter(is_written, EXTENSIONS))


@cache
def result(name, has_filter=False):
    kind = KINDS[name]
    problem = jd.Problem(N, 4, 0.01, **kind.arguments)
    if not has_filter:
        return designs.of(kind.code, problem)
    problem = problem.replace(taps=N + 3 * (not problem.periodic))
    like = kind.code if problem.samples_per_chip else cuts_of(problem).link.like_taps(kind.code)
    taps = centred(np.asarray(like), problem.filter_shape[-1])
    taps = taps * np.hamming(taps.shape[-1]) + 0.02 * random_chips(*taps.shape, seed=1)
    return designs.of(kind.code, problem, taps)


@pytest.fixture
def evaluate(tmp_path, monkeypatch, capsys):
    """Run `evaluate` in an empty folder, and give its report with what it told the user."""
    monkeypatch.chdir(tmp_path)
    # This estimate takes most of a report's time, and says nothing of how a file was read.
    monkeypatch.setattr("jaxdtaf.proof.phase_errors.estimate_db", lambda *_: None)
    np.save("response.npy", [1, 0, 0, 0.5j])

    def run(arguments):
        shortcuts.commands_of(app).main(
            f"evaluate {arguments} --json".split(), standalone_mode=False
        )
        output, messages = capsys.readouterr()
        return json.loads(output), " ".join(messages.split())

    with blas_threads(1):  # more only wait for each other on arrays this small
        yield run


def read_back(design, kind, format):
    """Export a design, and give the arguments that name its files and say what they cannot."""
    files = [str(path) for path in jd.export(design, f"{format}{EXTENSIONS[format][0]}")]
    codes, filters = ([name for name in files if ("filter" in name) == each] for each in (0, 1))
    problem, flags = design.problem, [*codes, REGION, kind.use]
    flags += [f"--min-delay {problem.min_delay}"] * problem.is_shaped
    flags += [f"--filter {','.join(filters)}"] * bool(filters)
    if len(codes) > 1:
        flags.append("--set files")
    elif format in BARE and problem.codes > 1:
        flags.append("--set rows")
    if format == "npy":
        flags.append(kind.stages)
    if format in BARE:
        rate = problem.samples_per_chip or (problem.rate if format != "npy" else 1)
        flags.append(f"--samples-per-chip {rate}")
    return " ".join(flags)


@pytest.mark.parametrize(
    ("name", "has_filter"), [(name, False) for name in KINDS] + [(n, True) for n in WITH_FILTER]
)
def test_every_export_reads_back_with_its_level_or_a_reason(evaluate, name, has_filter):
    design, is_analogue = result(name, has_filter), name in ("amplifier", "response")
    for format in FORMATS:
        if format == "hex" and name != "alphabet":
            with pytest.raises(jd.InputError, match="Hex holds binary codes"):
                jd.export(design, "a.hex")
            continue
        report, messages = evaluate(read_back(design, KINDS[name], format))
        error = abs(report["ntpsl_db"] - design.metrics.ntpsl_db)
        if not is_analogue or format in ("npz", "npy", "mat"):
            assert (error < SAME_DB, report["notes"]) == (True, []), (format, error)
        elif format not in BARE:
            assert "converter's samples" in messages, format
            assert str(design.problem.chain[0]) in report["notes"][0], format


@pytest.mark.parametrize("format", [each for each in BARE if each != "npy"])
def test_an_export_that_cannot_state_its_amplifier_says_so_when_it_is_written(cli, format):
    result("amplifier").save("a.npz")
    assert "evaluate measures them before that" in " ".join(
        cli(f"export a.npz a.{format}")[1].split()
    )


@pytest.mark.parametrize("suffix", ["mat", "sigmf", "wav", "h", "coe"])
@pytest.mark.parametrize(
    ("name", "words"),
    [("periodic", "--periodic"), ("wideband", "--wideband"), ("train", "--train 2")],
)
def test_a_file_says_how_its_design_is_used(evaluate, name, words, suffix):
    jd.export(result(name), f"a.{suffix}")
    assert words in evaluate(f"a.{suffix} {REGION}")[1]


@pytest.mark.parametrize(("suffix", "other"), [("sigmf", "sigmf"), ("mif", "mif"), ("hex", "mem")])
def test_a_file_names_that_of_its_filter(evaluate, suffix, other):
    jd.export(result("alphabet", True), f"a.{suffix}")
    assert f"--filter a-filter.{other}" in evaluate(f"a.{suffix}")[1]


@pytest.mark.parametrize(
    ("suffix", "options"), [("mem", {"phases": 4096}), ("sigmf", {"shaped": False})]
)
def test_a_file_of_chips_names_the_stages_that_they_have_not_been_through(
    evaluate, suffix, options
):
    design = result("taper")
    jd.export(design, f"a.{suffix}", **options)
    assert "chips before the" in evaluate(f"a.{suffix} {REGION}")[1]
    report, messages = evaluate(f"a.{suffix} {REGION} {TAPERED.stages} --min-delay 2")
    assert (report["ntpsl_db"], messages) == (pytest.approx(design.metrics.ntpsl_db, abs=0.02), "")


@pytest.mark.parametrize("name", ["a.sigmf", "a.wav", "a.mif", "a.mat --variable samples"])
def test_a_lobe_inside_the_least_delay_of_a_design_is_explained(evaluate, name):
    design = designs.of(jd.codes.p4(32), jd.Problem(32, 4, 0.01, min_delay=2, **RRC))
    jd.export(design, name.split()[0])
    report, messages = evaluate(f"{name} {REGION}")
    assert report["ntpsl_db"] > design.metrics.ntpsl_db + 1
    assert "give --min-delay 2." in messages


def test_chips_that_meet_a_filter_of_samples_are_pointed_out(evaluate):
    jd.export(result("taper", True), "a.npy")
    assert "If the taps are samples" in evaluate(f"a.npy --filter a-filter.npy {REGION}")[1]


def test_the_stages_that_a_mat_file_states_change_as_those_of_a_result_do(evaluate):
    for suffix in "mat", "npz":
        jd.export(result("amplifier"), f"a.{suffix}")
    for flags in "", "--amplifier none", "--amplifier none --pulse none", "--pulse half-sine":
        mat, npz = (evaluate(f"a.{suffix} {REGION} {flags}")[0] for suffix in ("mat", "npz"))
        assert mat["ntpsl_db"] == pytest.approx(npz["ntpsl_db"], abs=1e-6), flags
    assert "converter's samples" in evaluate("a.mat --variable samples")[1]
    flags = f"{REGION} --min-delay {result('amplifier').problem.min_delay}"
    antenna = evaluate(f"a.mat --variable antenna_samples {flags}")
    assert antenna[0]["ntpsl_db"] == pytest.approx(result("amplifier").metrics.ntpsl_db, abs=0.02)


def test_a_mat_file_with_a_filter_of_samples_needs_no_flags(evaluate):
    design = result("taper", True)
    jd.export(design, "a.mat")
    report, _ = evaluate("a.mat")
    assert (report["taps"], report["min_delay"]) == (design.problem.taps, 2)
    assert report["loss_db"] == pytest.approx(design.metrics.loss_db)


def test_a_mat_file_with_a_filter_of_samples_is_exported_as_its_result_is(cli):
    jd.export(result("taper", True), "a.mat")
    expected = jd.export(result("taper", True), "a.fc64")
    assert cli("export a.mat b.fc64")[0] == 0
    for name, path in zip(["b.fc64", "b-filter.fc64"], expected, strict=True):
        np.testing.assert_allclose(np.fromfile(name), np.fromfile(path), atol=1e-12)


def test_a_wideband_result_may_be_written_at_other_rates(tmp_path):
    (path,) = jd.export(result("wideband"), tmp_path / "a.sigmf", chip_rate=8000)
    assert jd.codes.distance(jd.load_code(path), result("wideband").code) < 1e-6
