"""Run the manual's examples as a reader would, and compare the output with what the pages show.

Usage: ``python manual.py [PAGE ...]``, with the Python that has fim-switch installed.

Each page gets an empty folder and a process of its own. A block whose language is followed by a name is saved
as that file. Python blocks share their variables, and each line of a shell block is a new process. What a
``text`` block or the comment on a ``print`` shows must have been printed, digit for digit.

An estimate can depend on the processor and on the versions of other packages, as the end of a search does.
Its numbers need only be right to 5%. Put ``<!-- estimates -->`` on the line before such a block, or start the
comment with ``about``.
"""

import contextlib
import io
import math
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The examples in these two pages have tests of their own.
TESTED = ("api.md", "development.md")
PAGES = [ROOT / "README.md", *sorted(page for page in ROOT.glob("docs/*.md") if page.name not in TESTED)]
# Stand-ins for files that a page says are the reader's own.
READERS_FILES = {"promoter.xml": ROOT / "tests" / "support" / "sbml" / "one_way_marked_reversible.xml"}

BLOCK = re.compile(r"^(<!-- estimates -->\n)?```(\w*) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"((?<![\w.])\d+(?:\.\d*)?(?:e[-+]?\d+)?)")


def is_shown(line, printed, is_estimate):
    """Whether the words of a line were printed, with the same numbers between them."""
    pieces = NUMBER.split(" ".join(line.split()))
    words, numbers = pieces[::2], pieces[1::2]
    pattern = NUMBER.pattern.join(map(re.escape, words))
    for found in re.finditer(pattern, " ".join(printed.split())):
        pairs = zip(found.groups(), numbers, strict=True)
        if all(math.isclose(float(got), float(wanted), rel_tol=0.05 * is_estimate) for got, wanted in pairs):
            return True
    return False


def require_shown(lines, printed, is_estimate):
    if missing := [line for line in lines if not is_shown(line, printed, is_estimate)]:
        sys.exit("\n".join(["The page shows:", *missing, "but the output was:", printed]))


def run_shell(line):
    if line.startswith("python3 -m venv"):  # .ci/run does the README's two installations
        return ""
    print(f"  $ {line}")
    done = subprocess.run(line, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    shows_failure = "\nfail: " in "\n" + done.stdout
    if done.returncode != int(shows_failure):
        sys.exit(f"{done.stdout}Exit status {done.returncode}")
    if re.match(r"fim-switch (validate|check|report|fit|grow) ", line):
        written = re.search(r"^Wrote (\S+/report\.html)", done.stdout, re.MULTILINE)
        if not (written and Path(written[1]).is_file()):
            sys.exit(f"{done.stdout}No report was written")
    return done.stdout


def run_python(code, variables):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, variables)
    for about, line in re.findall(r"^print\(.*\)  # (about )?(.*)", code, re.MULTILINE):
        require_shown([line], output.getvalue(), bool(about))
    return output.getvalue()


def run_page(page):
    for name, source in READERS_FILES.items():
        shutil.copy(source, name)
    variables, printed = {}, ""
    for estimates, language, name, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "sh":
            printed = "".join(map(run_shell, body.splitlines()))
        elif language == "python":
            printed = run_python(body, variables)
        elif language == "text":
            require_shown(body.splitlines(), printed, bool(estimates))
        elif language != "console":  # a transcript of timings, which differ on every machine
            sys.exit(f"A block of {language or 'no language'} would go unchecked")


def main(pages):
    scripts_first = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    environment = os.environ | {"PATH": scripts_first, "MPLBACKEND": "Agg"}
    failed = []
    for page in pages:
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, __file__, "--here", page]
            if subprocess.run(command, cwd=folder, env=environment).returncode:
                failed.append(page.name)
    if failed:
        sys.exit(f"Examples failed in {', '.join(failed)}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        run_page(Path(sys.argv[2]))
    else:
        main([Path(name).resolve() for name in sys.argv[1:]] or PAGES)
