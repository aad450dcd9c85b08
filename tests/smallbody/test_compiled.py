"""The cache of compiled code."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import smallbody.numerics.compiled

HEAD = "from smallbody.numerics.compiled import compiled\n"


def test_a_cached_caller_follows_a_change_to_a_function_in_another_file(tmp_path):
    package = tmp_path / "smallbody"
    (package / "numerics").mkdir(parents=True)
    (package / "__init__.py").touch()
    for name in ("compiled.py", "lanes.py", "lanes_llvm.py"):
        shutil.copy(Path(smallbody.numerics.compiled.__file__).with_name(name), package / "numerics")
    (package / "caller.py").write_text(
        f"{HEAD}from smallbody.callee import inner\n@compiled\ndef outer():\n    return inner()\n"
    )
    script = "from smallbody.caller import outer; print(outer(), sum(outer.for_python.stats.cache_hits.values()))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = []
    for value in (1, 1, 22):
        (package / "callee.py").write_text(f"{HEAD}@compiled\ndef inner():\n    return {value}\n")
        printed.append(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment).split())
    assert printed == [[b"1", b"0"], [b"1", b"1"], [b"22", b"0"]]


def test_a_watcher_hears_of_a_compilation_and_not_of_a_later_call(tmp_path):
    (tmp_path / "fresh.py").write_text(f"{HEAD}@compiled\ndef one():\n    return 1\n")
    one, heard = runpy.run_path(str(tmp_path / "fresh.py"))["one"], []
    with smallbody.numerics.compiled.watching_compilation(heard.append):
        assert one() + one() == 2
    assert heard == [False, True]
