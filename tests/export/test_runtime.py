"""The C as a firmware engineer meets it: its state, wild input, and other programs and build tools."""

import io
import re
import shutil
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from socml.export import SMALL_FILTERS, STRICT_FLAGS, as_samples, compile_c, footprint
from socml.export._declarations import without_comments
from socml.export._runtime import read_runtime
from tests.export.conftest import fitted, sanitizers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOG = simulate(ONE_PAIR, drive("UDDS", 1500), 0.8, noise_v=0.001)
STARTS_RUN, DT, CURRENT, VOLTAGE, TEMPERATURE, MIN_CELL, MAX_CELL, POWER_CYCLE = range(8)

# Reads a state, resumes it, rests for ten minutes at a voltage, and prints the status and the SOC.
RESUME = """
#include <stdio.h>
#include <stdlib.h>
#include "cell.h"
static cell_state state;
int main(int argc, char **argv)
{
    FILE *file = fopen(argv[1], "rb");
    if (argc != 4 || fread(&state, 1, sizeof state, file) != sizeof state) return 1;
    const cell_status status = cell_resume(&state, strtof(argv[2], NULL));
    cell_estimate e;
    for (int k = 0; k < 600; k++)
        e = cell_update(&state, k ? 1.0f : 0.0f, 0.0f, strtof(argv[3], NULL), 25.0f);
    const char *said = status == CELL_RESUMED ? "resumed" : status == CELL_DAMAGED ? "damaged" : "other";
    printf("%s %.9f", said, (double)e.soc);
    return 0;
}
"""


def output(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


@pytest.fixture(scope="module")
def runtime(export, tmp_path_factory):
    """The export as an object file, which many programs can link."""
    path = tmp_path_factory.mktemp("object") / "cell.o"
    compile_c(*STRICT_FLAGS, "-Werror", "-Wshadow", "-Wvla", "-c", export.folder / "cell.c", "-o", path)
    return path


@pytest.fixture(scope="module")
def resume(export, runtime):
    scratch = runtime.parent
    (scratch / "resume.c").write_text(RESUME)
    compile_c("-I", export.folder, scratch / "resume.c", runtime, "-lm", "-o", scratch / "resume.exe")

    def resume(state, off_s, volts):
        (scratch / "stored").write_bytes(state)
        status, soc = output(scratch / "resume.exe", scratch / "stored", str(off_s), str(volts)).split()
        return status, float(soc)

    return resume


def state_after(export, path):
    export.replay.run(as_samples(LOG), path)
    return path.read_bytes()


def rest(first_s, volts):
    return pd.DataFrame(
        {"time": first_s + np.arange(600), "current": 0.0, "voltage": volts, "temperature": 25}
    )


def test_a_stored_state_resumes_exactly(export, tmp_path):
    samples = as_samples(LOG)
    parts = [export.replay.run(part, tmp_path / "state") for part in np.split(samples, [1, 703])]
    np.testing.assert_array_equal(pd.concat(parts), export.replay.run(samples))


def test_the_state_has_the_size_that_the_readme_gives(export, tmp_path):
    size = len(state_after(export, tmp_path / "state"))
    assert size == footprint(export.model).state_bytes
    assert f"{size:,} bytes" in (export.folder / "README.md").read_text("utf-8")
    assert size <= {16: 16_000, SMALL_FILTERS: 6_000, None: 1_000}[getattr(export.model, "max_filters", None)]


@pytest.mark.parametrize(("off_s", "as_gap_s"), [(3000, 3000), (-1, 86_400), ("nan", 86_400)])
def test_a_power_off_is_a_gap(export, resume, tmp_path, off_s, as_gap_s):
    """The battery was drained to 3.62 V meanwhile, which is an SOC of 0.3."""
    status, soc = resume(state_after(export, tmp_path / "state"), off_s, 3.62)
    expected = export.model.predict(pd.concat([LOG, rest(LOG["time"].iloc[-1] + as_gap_s, 3.62)]))[-1]
    assert status == "resumed"
    assert soc == pytest.approx(expected, abs=1e-4) and soc == pytest.approx(0.3, abs=0.03)


def test_a_damaged_state_is_reset_and_says_so(export, resume, tmp_path):
    state, after_reset = state_after(export, tmp_path / "state"), export.model.predict(rest(0, 3.9))[-1]
    places = 0, 5, len(state) // 2, len(state) - 1
    flipped = [state[:k] + bytes([state[k] ^ 4]) + state[k + 1 :] for k in places]
    for damaged in *flipped, bytes(len(state)), b"\xff" * len(state):
        assert resume(damaged, 10, 3.9) == ("damaged", pytest.approx(after_reset, abs=1e-4))


def test_the_state_of_another_model_is_not_resumed(export, build, resume, tmp_path):
    state = state_after(build(export.model.scaled(parallel=2)), tmp_path / "state")
    assert resume(state, 10, 3.9) == (
        "other",
        pytest.approx(export.model.predict(rest(0, 3.9))[-1], abs=1e-4),
    )


def test_a_longer_state_of_an_earlier_export_counts_as_damaged(export, resume, tmp_path):
    content = state_after(export, tmp_path / "state")[4:] + bytes(100)
    assert resume(struct.pack("I", zlib.crc32(content)) + content, 10, 3.9)[0] == "damaged"


def test_a_filter_that_has_overflowed_is_reset(export, tmp_path):
    """No known input does that, so the NaN is written into a stored state, under a valid checksum."""
    state = bytearray(state_after(export, tmp_path / "state"))
    (tmp_path / "where.c").write_text(
        '#include <stddef.h>\n#include <stdio.h>\n#include "cell.h"\n'
        'int main(void) { return printf("%d", (int)offsetof(cell_state, track.FILTER) / 4) < 0; }\n'
    )
    member = "-DFILTER=bank" if "soh" in export.model._outputs else "-DFILTER=filter"
    compile_c(member, "-I", export.folder, tmp_path / "where.c", "-o", tmp_path / "where.exe")
    words, first_x = np.frombuffer(state, np.float32), int(output(tmp_path / "where.exe"))
    assert words[first_x] == pytest.approx(LOG["soc"].iloc[-1], abs=0.2)
    words[first_x + 1] = np.nan
    (tmp_path / "state").write_bytes(struct.pack("I", zlib.crc32(state[4:])) + state[4:])
    samples = as_samples(rest(0, 3.9))
    samples[0, STARTS_RUN] = False
    soc = export.replay.run(samples, tmp_path / "state")["soc"]
    _, _, restarts = struct.unpack_from("3I", (tmp_path / "state").read_bytes())
    assert restarts == 1 and soc.between(0, 1).all()
    assert soc.iloc[-1] == pytest.approx(export.model.predict(rest(0, 3.9))[-1], abs=0.005)


def wild_samples(seed):
    """Stretches of a drive, in each of which some signals are wild some of the time."""
    rng, tame = np.random.default_rng(seed), as_samples(LOG)[1:]
    tame[:, [MIN_CELL, MAX_CELL]] = tame[:, [VOLTAGE]] + [-0.02, 0.02]
    extremes = [
        np.nan,
        np.inf,
        -np.inf,
        0.0,
        -1.0,
        1e-42,
        3e38,
        -3e38,
        1e9,
        0.5,
        99.0,
        -99.0,
        1500.0,
        -273.15,
    ]
    stretches = []
    for _ in range(150):
        some = tame[rng.integers(len(tame) - 60) :][:60].copy()
        for signal in rng.choice(range(DT, POWER_CYCLE), rng.integers(1, 7), replace=False):
            any_size = rng.choice([-1, 1, 1], len(some)) * 10 ** rng.uniform(-3, 5, len(some))
            wild = [rng.choice(extremes, len(some)), any_size, rng.choice(extremes)][rng.integers(3)]
            some[:, signal] = np.where(
                rng.random(len(some)) < rng.choice([0.05, 0.5, 1]), wild, some[:, signal]
            )
        some[0, STARTS_RUN] = rng.random() < 0.05
        some[:, POWER_CYCLE] = rng.random(len(some)) < 0.01
        stretches.append(some)
    return np.concatenate(stretches)


def test_wild_input_under_the_sanitizers(export, build, tmp_path):
    found = build(export.model, *sanitizers(tmp_path)).replay.run(wild_samples(0)[:3000])
    found = pd.concat([found, export.replay.run(wild_samples(1))])
    assert found["soc"].between(0, 1).all() and (found["soc_std"] >= 0).all()
    assert np.isfinite(found.drop(columns="voltage_residual", errors="ignore")).all(axis=None)


def test_wild_readings_count_as_missing(export):
    wild, missing = as_samples(LOG), as_samples(LOG)
    for first, signal in enumerate([DT, CURRENT, VOLTAGE, TEMPERATURE]):
        rows = np.arange(10 + first, len(LOG), 50)
        wild[rows, signal] = np.resize([np.inf, -np.inf, -3e38, -1e6], len(rows))
        missing[rows, signal] = np.nan
    np.testing.assert_array_equal(export.replay.run(wild), export.replay.run(missing))


@pytest.mark.parametrize("kind", ["auto", "ekf"])
def test_the_runtime_needs_only_maths_and_memory(kind):
    files = {file: text for file, text in read_runtime(kind).items() if re.fullmatch(r"\w+\.[ch]", file)}
    code = without_comments("".join(files.values()))
    assert set(re.findall(r"#include <(\w+)\.h>", code)) == {"math", "string", "stdbool", "stddef", "stdint"}
    assert not re.search(r"\bdouble\b", code)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="reads ELF symbols with nm")
def test_it_has_only_its_public_calls_and_no_variables(runtime):
    symbols = [line.split()[-2:] for line in output("nm", runtime).splitlines()]
    public = {name for kind, name in symbols if kind.isupper() and kind != "U"}
    calls = "init", "update", "update_with_cells", "save", "load", "seal", "resume"
    assert public == {f"cell_{call}" for call in calls}
    assert not [name for kind, name in symbols if kind in "bd"]


def test_two_exports_link_into_one_program_of_cpp(tmp_path):
    models = {"cell": fitted("auto"), "Pack_2": fitted("ekf").scaled(series=2)}
    (tmp_path / "main.cpp").write_text("""
        #include "cell/cell.h"
        #include "Pack_2/Pack_2.h"
        extern "C" int printf(const char *, ...);
        static cell_state one;
        static Pack_2_state two;
        int main()
        {
            cell_init(&one);
            Pack_2_init(&two);
            printf("%f %f", double(cell_update(&one, 0, 0, 3.7f, 25).soc),
                   double(Pack_2_update(&two, 0, 0, 8.0f, 25).soc));
        }
    """)
    objects = [tmp_path / "main.o"]
    for name, model in models.items():
        socml.export_c(model, tmp_path / name, name)
        objects.append(tmp_path / f"{name}.o")
        compile_c("-c", tmp_path / name / f"{name}.c", "-o", objects[-1])
    flags = *STRICT_FLAGS[1:], "-Werror", "-fno-exceptions"
    try:
        compile_c(*flags, "-c", tmp_path / "main.cpp", "-o", objects[0])
    except ValueError as error:
        if "cc1plus" not in str(error):  # GCC can be installed without its C++ compiler.
            raise
        output(sys.executable, "-m", "ziglang", "c++", *flags, "-c", tmp_path / "main.cpp", "-o", objects[0])
    compile_c(*objects, "-lm", "-o", tmp_path / "both.exe")
    expected = [model.predict(rest(0, v))[0] for model, v in zip(models.values(), (3.7, 8.0), strict=True)]
    assert list(map(float, output(tmp_path / "both.exe").split())) == pytest.approx(expected, abs=1e-4)


def test_the_example_reads_csv(export, runtime, tmp_path):
    example = tmp_path / "example.exe"
    compile_c(*STRICT_FLAGS, "-Werror", export.folder / "example" / "main.c", runtime, "-lm", "-o", example)
    log = LOG[["voltage", "soc", "current", "time"]].assign(time=LOG["time"] + 1.7e9)
    log.loc[::40, "voltage"] = np.nan
    log.to_csv(tmp_path / "drive.csv", index=False, lineterminator="\r\n", encoding="utf-8-sig")
    found, expected = (
        pd.read_csv(io.StringIO(output(example, tmp_path / "drive.csv"))),
        export.model.estimate(log),
    )
    assert list(found) == ["time", *expected] and found["time"].tolist() == log["time"].tolist()
    np.testing.assert_allclose(found["soc"], expected["soc"], atol=1e-4)

    for text, message in [
        ("time,amps,voltage\n", "current is missing"),
        ("time,current,voltage\n0,1,3.7\n1,1,high\n", "line 3: voltage is no number"),
        ("time,current,voltage\n5,1,3.7\n1,1,3.7\n", "time falls"),
    ]:
        done = subprocess.run([example], input=text, capture_output=True, text=True)
        assert done.returncode == 1 and message in done.stderr


def test_each_header_compiles_alone_and_each_file_has_the_licence(export, tmp_path):
    sources = sorted(export.folder.glob("*.[ch]"))
    assert len(sources) == 5
    for path in sources:
        assert "SPDX-License-Identifier: MIT" in path.read_text("utf-8").splitlines()[1]
        if path.suffix == ".h":
            (tmp_path / "alone.c").write_text(f'#include "{path.name}"\nextern int anything;\n')
            flags = *STRICT_FLAGS, "-Werror", "-I", export.folder
            compile_c(*flags, "-c", tmp_path / "alone.c", "-o", tmp_path / "alone.o")


@pytest.mark.parametrize("name", ["run", "initial", "add", "max", "N", "Reweight", "reweight_and"])
def test_a_name_that_spells_a_private_word_compiles(name, tmp_path):
    socml.export_c(fitted("auto"), tmp_path, name)
    sources = tmp_path / f"{name}.c", tmp_path / "example" / "main.c"
    for source in sources:
        compile_c(*STRICT_FLAGS, "-Werror", "-c", source, "-o", source.with_suffix(".o"))
    assert f"{name}_update(" in (tmp_path / f"{name}.h").read_text("utf-8")


def test_a_hook_replaces_the_checksum(export, build, tmp_path):
    (tmp_path / "hook.c").write_text(
        "#include <stddef.h>\n#include <stdint.h>\n"
        "uint32_t my_crc(const uint8_t *bytes, size_t size) { (void)bytes; return (uint32_t)size; }\n"
    )
    state = state_after(build(export.model, "-DCELL_CRC32=my_crc", tmp_path / "hook.c"), tmp_path / "state")
    assert struct.unpack_from("I", state) == (len(state) - 4,)


def test_fast_math_is_refused(export, tmp_path):
    with pytest.raises(ValueError, match="-fno-fast-math"):
        compile_c("-ffast-math", "-c", export.folder / "cell.c", "-o", tmp_path / "cell.o")


@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("cc")), reason="needs cmake and cc")
def test_cmake_builds_the_example(tmp_path):
    socml.export_c(fitted("ekf"), tmp_path, "pack")
    output("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    output("cmake", "--build", tmp_path / "build")
    answer = output(tmp_path / "build" / "pack_example", input=rest(0, 3.9)[:1].to_csv(index=False))
    assert pd.read_csv(io.StringIO(answer))["soc"][0] == pytest.approx(fitted("ekf").predict(rest(0, 3.9))[0])


BOARD = """
#include <stdio.h>
#include "board.h"
#include "cell.h"
static int n_samples;
void flash_read(void *bytes, size_t size) { (void)!fread(bytes, 1, size, fopen("flash", "rb")); }
void flash_write(const void *bytes, size_t size) { fwrite(bytes, 1, size, fopen("flash", "wb")); }
float seconds_since_flash_write(void) { return CELL_UNKNOWN_TIME; }
void log_warning(const char *text) { (void)text; printf("reset "); }
float wait_for_next_sample_s(void) { n_samples++; return 1.0f; }
float read_current_a(void) { return 0.0f; }
float read_voltage_v(void) { return 3.9f; }
float read_temperature_c(void) { return 25.0f; }
bool power_is_failing(void) { return n_samples == 599; }
void show_soc(float soc, bool is_sound) { if (n_samples == 599) printf("%f %d", soc, is_sound); }
"""


def test_the_loop_in_the_docs_runs_and_resumes(export, runtime, tmp_path):
    if "status" not in export.model._outputs:
        pytest.skip("The loop shows fields that only SOCEstimator has.")
    page = (Path(__file__).parents[2] / "docs" / "firmware.md").read_text("utf-8")
    (tmp_path / "main.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    declarations = [f"{line.partition(' {')[0]};" for line in BOARD.splitlines() if ") {" in line]
    (tmp_path / "board.h").write_text(
        "\n".join(["#include <stdbool.h>", "#include <stddef.h>", *declarations])
    )
    (tmp_path / "board.c").write_text(BOARD)
    (tmp_path / "flash").touch()
    sources = tmp_path / "main.c", tmp_path / "board.c", runtime
    compile_c("-I", export.folder, *sources, "-lm", "-o", tmp_path / "firmware.exe")
    first, second = (output(tmp_path / "firmware.exe", cwd=tmp_path).split() for _ in range(2))
    before = (stream := export.model.stream()).update_many(rest(0, 3.9)).iloc[-1]
    after = export.model.stream(state=stream.snapshot()).update_many(rest(0, 3.9)).iloc[-1]
    expected = [[row["display_soc"], row["status"] == 0] for row in (before, after)]
    assert first[0] == "reset" and (tmp_path / "flash").stat().st_size == 512
    np.testing.assert_allclose(np.array([first[1:], second], float), expected, atol=1e-4)
