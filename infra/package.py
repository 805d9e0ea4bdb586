"""Builds deployment.zip and template.json.

Chalice's own builder would reuse a stale zip, and can neither prune nor compile. Here every build starts from
an empty directory, and the same sources, pins and interpreter give the same bytes.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from chalicelib.errors import WaypostError
from infra import paths
from infra.stack import chalice_config, stack_template

type Progress = Callable[[str], None]

ZIP, TEMPLATE = "deployment.zip", "template.json"
LAMBDA_LIMIT_BYTES = 250 * 2**20

_MACHINES = {"arm64": "aarch64", "x86_64": "x86_64"}
_GLIBC_MINOR = 34  # of Amazon Linux 2023, under the runtimes from Python 3.12 on
_TASK_ROOT = "/var/task"
_COMPILERS = 4  # fixed, as what a process compiled earlier can change the bytes of what it compiles next

_UNUSED = (
    "bin",
    ".lock",
    "*-stubs",
    "*.dist-info/RECORD",
    "*.dist-info/INSTALLER",
    "*.dist-info/REQUESTED",
    "valhalla/bin",
    "numpy/f2py",
    "numpy/_core/include",
    "lxml/includes",
    "xstatic/pkg/leaflet/data/leaflet-src*",
    "botocore/data/*/*/examples-1.json",
    "**/tests",
    "**/__pycache__",
    *(f"**/*.{suffix}" for suffix in ("pyi", "pyx", "pxd", "pxi", "c", "h", "a")),
)
_ONLY = {
    "botocore/data": ("dynamodb", "s3", "sns", "sqs", "*.json"),
    "boto3/data": (),
    "apsw": ("__init__.*",),  # the rest is tools and extensions
    "chalice": ("__init__.py", "app.py"),  # the rest is its command line
}
_NOT_FOR_LAMBDA = ("cli", "bulk", "client", "local")


class BuildFailed(WaypostError):
    """The package cannot be made here."""


def build(output: Path, architecture: str | None = None, progress: Progress = lambda _: None) -> int:
    """Writes both files into the directory, and gives the size of the zip's content."""
    output.mkdir(parents=True, exist_ok=True)
    for name in (ZIP, TEMPLATE):
        (output / name).unlink(missing_ok=True)  # so that a failed build leaves nothing old to deploy
    architecture = architecture or chalice_config().lambda_architecture
    template = stack_template(architecture)
    with tempfile.TemporaryDirectory(prefix="waypost-package-") as work:
        root = Path(work, "task")
        progress(f"Installing the pinned packages for {architecture}")
        _install(root, _MACHINES[architecture])
        _prune(root)
        copy_sources(root)
        progress("Compiling")
        compile_bytecode(root)
        size = sum(file.stat().st_size for file in _files(root))
        if size > LAMBDA_LIMIT_BYTES:
            progress("This is more than the 250 MiB that Lambda allows: it can be run, but not deployed")
        progress("Compressing")
        write_zip(root, Path(work, ZIP))
        shutil.move(Path(work, ZIP), output / ZIP)
    (output / TEMPLATE).write_text(json.dumps(template, indent=1) + "\n", encoding="utf-8")
    return size


def _install(root: Path, machine: str) -> None:
    """Installs the pinned packages with uv, or else pip: uv is faster, but ignores pip's configuration."""
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    common = ["--quiet", "--no-deps", "--only-binary=:all:", f"--python-version={version}"]
    common += [f"--target={root}", f"--requirement={paths.REQUIREMENTS}"]
    # Newest first, so that pip picks the wheel that uv would.
    tags = [*(f"manylinux_2_{minor}" for minor in range(_GLIBC_MINOR, 16, -1)), "manylinux2014"]
    installers = {
        "uv": [
            *("pip", "install", "--python", sys.executable),
            f"--python-platform={machine}-manylinux_2_{_GLIBC_MINOR}",
        ],
        "pip": ["install", "--no-compile", *(f"--platform={tag}_{machine}" for tag in tags)],
    }
    complaint = "neither uv nor pip is installed"
    for module, arguments in installers.items():
        if importlib.util.find_spec(module):
            shutil.rmtree(root, ignore_errors=True)
            command = [sys.executable, "-m", module, *arguments, *common]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode == 0:
                return
            complaint = done.stderr.strip()[-1000:]
    raise BuildFailed(f"The packages for Python {version} on {machine} could not be installed: {complaint}")


def _prune(root: Path) -> None:
    unused = [path for pattern in _UNUSED for path in root.glob(pattern)]
    for directory, kept in _ONLY.items():
        unused += (path for path in (root / directory).iterdir() if not any(map(path.match, kept)))
    for path in unused:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def copy_sources(root: Path, sources: Path = paths.SOURCES) -> None:
    """Copies app.py and the packages that Lambda needs, without hidden files or bytecode."""
    library = sources / "chalicelib"
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.pyc", "*~")

    def ignored(directory: str, names: list[str]) -> set[str]:
        return litter(directory, names).union(_NOT_FOR_LAMBDA if Path(directory) == library else ())

    shutil.copytree(library, root / "chalicelib", ignore=ignored)
    shutil.copyfile(sources / "app.py", root / "app.py")


def compile_bytecode(root: Path) -> None:
    """Compiles every module, as Lambda cannot.

    The bytecode is unchecked, since a zip's times would void it.
    """
    modules = [str(file) for file in _files(root) if file.suffix == ".py"]
    command = [sys.executable, "-S", "-P", "-B", "-m", "compileall", "-q", "-f", "-i", "-"]
    command += ["--invalidation-mode=unchecked-hash", "-s", str(root), "-p", _TASK_ROOT]
    # PYTHONOPTIMIZE or PYTHONPYCACHEPREFIX would put the result where Lambda does not look.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment |= {"PYTHONHASHSEED": "0", "PYTHONUTF8": "1"}

    def compile_share(number: int) -> None:
        listing = "\n".join(modules[number::_COMPILERS])
        done = subprocess.run(
            command, input=listing, env=environment, capture_output=True, encoding="utf-8", check=False
        )
        if done.returncode:
            raise BuildFailed(f"A module does not compile: {(done.stdout + done.stderr).strip()[-1000:]}")

    with ThreadPoolExecutor(_COMPILERS) as pool:
        # No share may be empty: given no files, compileall turns to the standard library.
        list(pool.map(compile_share, range(min(_COMPILERS, len(modules)))))


def write_zip(root: Path, output: Path) -> None:
    """Zips the directory, with fixed times and modes so that the bytes are reproducible."""
    with zipfile.ZipFile(output, "w") as archive:
        for file in _files(root):
            entry = zipfile.ZipInfo(file.relative_to(root).as_posix())  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # Unix, readable by Lambda's user
            # Lambda's limit is on the content, so a higher level would only take longer.
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED, compresslevel=1)


def _files(root: Path) -> list[Path]:
    return sorted(path for path in root.rglob("*") if path.is_file())
