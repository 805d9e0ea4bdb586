"""The manual's examples, run as a reader would. A `console` block needs AWS or a file of their own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from chalicelib.maps.sources import bundle_for
from tests.support.tmf import SITE_R17, SITES, create, site_at

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
# Some examples let curl ignore an error status, and a substitution would hide its exit code.
STRICT = """set -eo pipefail
curl() { command curl --noproxy '*' -S -f "$@" || { echo "curl $*" >> "$TMPDIR/failures"; return 1; }; }
sleep() { :; }  # no worker runs in the background here, so there is nothing to wait for
"""


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for block in found if not block.startswith("make ")]  # which is how this test came to run


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def with_examples(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=name_of)


@pytest.fixture
def helsinki(service):
    service.stack.install_map(bundle_for(None))
    return service


@pytest.mark.slow
@with_examples("sh")
def test_the_shell_examples_run(helsinki, url, page, tmp_path):
    script = re.sub(r"(http://)?(localhost|127\.0\.0\.1):8000", url, "".join(blocks(page, "sh")))
    script = script.replace("http://127.0.0.1:9000", helsinki.listener.url).replace(".venv/bin/", "")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "WAYPOST_URL": url, "TMPDIR": str(tmp_path)}
    env |= {"AWS_ENDPOINT_URL": helsinki.listener.url, "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS": "false"}
    checkout = tmp_path / "checkout"
    checkout.mkdir()

    result = subprocess.run(["bash", "-c", STRICT + script], cwd=checkout, env=env, capture_output=True)

    assert (result.returncode, list(tmp_path.glob("failures"))) == (0, []), result.stderr.decode()
    assert list(checkout.iterdir()) == [], "an example that writes files must first go to a temporary folder"
    helsinki.settle()


@pytest.mark.slow
@with_examples("python")
def test_the_python_examples_run(helsinki, page):
    hub = helsinki.post(f"{SITE_R17}/hub", {"callback": helsinki.listener.url})
    create(helsinki, SITES, site_at((9, 47)))
    (callback,) = helsinki.callbacks()
    names = {"secret": hub.headers["Webhook-Secret"], "body": callback.body, "headers": callback.headers}

    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    for name in filter(lambda name: name.startswith("test_"), list(names)):
        names[name](helsinki)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each relative link on a page, as the file that it leads to and its anchor."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / target if target else page).resolve(), anchor) for target, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_each_link_leads_somewhere(page):
    for linked, anchor in links(page):
        assert linked.exists(), linked
        assert not anchor or anchor in anchors(linked), f"{linked}#{anchor}"


def test_the_index_lists_every_page():
    index = DOCS / "README.md"

    assert set(DOCS.rglob("*.md")) - {linked for linked, _ in links(index)} == {index}


@pytest.mark.parametrize("page", sorted((DOCS / "guides").glob("*.md")), ids=name_of)
def test_a_guide_is_short(page):
    assert len(page.read_text(encoding="utf-8").split()) <= 1_000


def test_the_configuration_page_has_every_setting():
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "chalicelib").rglob("*.py"))
    page = (DOCS / "reference" / "configuration.md").read_text(encoding="utf-8")

    assert set(re.findall(r'"(WAYPOST_[A-Z0-9_]+)"', source)) <= set(re.findall(r"WAYPOST_\w+", page))
