"""The hash of the code, in fresh interpreters that run copies of it."""

import os
import subprocess
import sys

from engine.fingerprint import code_digest
from tests.other_builds import copy_of_the_code, edit_a_rule

EDIT = "open('engine/contracts/dates.py', 'a').write('# Another version.')"


def printed_by(folder, *lines):
    script = "\n".join(["from engine.fingerprint import code_digest, source_digest", *lines])
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    return (done.stdout + done.stderr).strip()


def test_the_hash_follows_the_source_and_not_its_folder_or_line_endings(tmp_path):
    rule = copy_of_the_code(tmp_path) / "engine/contracts/dates.py"
    rule.write_bytes(rule.read_bytes().replace(b"\n", b"\r\n"))
    rule.with_name(".#dates.py").symlink_to("an editor's lock")
    assert printed_by(tmp_path, "print(code_digest())") == code_digest()
    edit_a_rule(tmp_path)
    assert printed_by(tmp_path, "print(code_digest() == source_digest())") == "True"
    assert printed_by(tmp_path, "print(code_digest())") != code_digest()


def test_a_process_keeps_its_hash_until_it_imports_from_a_changed_source(tmp_path):
    lines = ["code_digest()", EDIT, "print(code_digest())", "import engine.errors"]
    kept, mixed, new = printed_by(copy_of_the_code(tmp_path), *lines, "print(code_digest(), source_digest())").split()
    assert kept == code_digest()
    assert mixed not in (kept, new)


def test_local_workers_refuse_code_that_changed_since_the_caller_started(tmp_path):
    start, work = "from engine.processes import local_workers", "with local_workers(5) as w: print(w.begin(abs, -7)())"
    assert printed_by(copy_of_the_code(tmp_path), start, work) == "7"
    assert "GmwbError: The code of gmwb has changed on disk" in printed_by(tmp_path, start, EDIT, work)
