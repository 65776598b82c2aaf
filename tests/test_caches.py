"""Compiled code on disk: shared by processes and processors, damaged, or with nowhere to go."""

import os
import platform
import subprocess
import sys

import pytest

KERNEL = (
    "import fim_model as f; m = f.FimSwitch(k1=1, k2=99, k3_on=0, k4_on=1, k4_off=1);"
    "print(m.run(solver=f.NumbaSSASolver, t=9, increment=1, seed=1)['R1'])"
)
FUNCTION = "import cached; print(cached.square(3), cached.square.stats.cache_hits.total())"
CACHED = "from analytic._compile import compiled\n\n\n@compiled\ndef square(x):\n    return x * x\n"


def together(code, folder, *environments):
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", code], cwd=folder, env=os.environ | changes, stdout=subprocess.PIPE
        )
        for changes in environments
    ]
    return [process.communicate()[0].decode().strip() for process in processes]


def stored(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ic]")}


def spoil_machine_code(path):
    """The file stays a sound pickle, so that Numba would load it and run it."""
    data = path.read_bytes()
    start = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 2
    path.write_bytes(data[:start] + b"\x0f\x0b" * 200 + data[start + 400 :])


@pytest.mark.long
def test_kernels_survive_races_damage_other_processors_and_an_unusable_home(tmp_path):
    shared = {"FIM_SWITCH_CACHE": str(tmp_path / "ours"), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    generic = shared | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    outputs = together(KERNEL, tmp_path, shared, shared, generic)
    one, other = sorted((tmp_path / "numba").rglob("*.nbi"))
    one.write_bytes(b"")
    spoil_machine_code(other.with_suffix(".1.nbc"))
    (blocked := tmp_path / "file").touch()
    homeless = {
        "FIM_SWITCH_CACHE": "",
        "HOME": str(blocked),
        "XDG_CACHE_HOME": str(blocked),
        "TMPDIR": str(tmp_path),
    }
    outputs += together(KERNEL, tmp_path, shared, generic, homeless)
    repaired = stored(tmp_path / "numba")
    outputs += together(KERNEL, tmp_path, shared)
    assert one.stat().st_size and len(repaired) == 4 and stored(tmp_path / "numba") == repaired
    assert outputs[0] and outputs == [outputs[0]] * 7


@pytest.fixture
def run_function(tmp_path):
    (tmp_path / "cached.py").write_text(CACHED)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    return lambda **changes: together(FUNCTION, tmp_path, cache | changes)[0]


@pytest.mark.long
def test_a_damaged_function_of_analytic_is_repaired(run_function, tmp_path):
    assert run_function() == "9 0"
    (index,), (code,) = (list(tmp_path.rglob(pattern)) for pattern in ("*.nbi", "*.nbc"))
    for damage in (lambda: index.write_bytes(b""), lambda: spoil_machine_code(code)):
        damage()
        assert [run_function(), run_function()] == ["9 0", "9 1"]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
@pytest.mark.long
def test_analytic_never_runs_another_processors_code(run_function, tmp_path):
    run_function()
    run_function(NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="")
    ours, theirs = sorted(tmp_path.rglob("*.nbc"))
    ours.write_bytes(theirs.read_bytes())
    assert run_function() == "9 0"


@pytest.mark.parametrize(
    "change",
    ["del c.IndexDataCacheFile._load_index", "c.IndexDataCacheFile.__new__ = lambda *a, **k: object()"],
)
def test_a_numba_without_the_private_hook_is_noticed_and_its_cache_is_not_used(change, tmp_path):
    (tmp_path / "cached.py").write_text(CACHED)
    code = f"import sys, numba.core.caching as c; sys.stderr = sys.stdout; {change}; {FUNCTION}"
    (said,) = together(code, tmp_path, {"NUMBA_CACHE_DIR": str(tmp_path / "numba")})
    assert said.count("compiled afresh") == 1 and said.endswith("9 0") and not stored(tmp_path)


@pytest.mark.long
def test_the_simulators_run_without_the_private_hook_too(tmp_path):
    code = "import sys, numba.core.caching as c; sys.stderr = sys.stdout; {}; " + KERNEL
    folder = {"FIM_SWITCH_CACHE": str(tmp_path)}
    (said,) = together(code.format("del c.Cache.cache_path, c._Cache.cache_path"), tmp_path, folder)
    assert "compiled afresh" in said and not stored(tmp_path)
    (usual,) = together(code.format("pass"), tmp_path, folder)
    assert said.endswith(usual) and "afresh" not in usual and stored(tmp_path)
