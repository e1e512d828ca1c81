"""The report, in a real browser."""

import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from cluster.checkpoint.storage import open_folder
from tests.findings import concluded, random_findings
from treesweep.report.methods import methods


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = map(shutil.which, ("chromium", "chromium-browser", playwright.chromium.executable_path))
        if not (program := next(filter(None, found), None)):
            pytest.skip("Chromium is not installed")
        # No name resolves, so the browser's own services cannot reach the network either.
        yield playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def page(browser, full):
    """The open report. Any console message, error, dialog or request fails the test."""
    page, address, events = browser.new_page(), Path(full.folder, "report.html").as_uri(), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, events.append)
    page.on("request", lambda request: request.url == address or events.append(request))
    page.goto(address)
    yield page
    page.close()
    assert events == []


def column(page, heading):
    place = page.locator("#trees th").all_text_contents().index(heading)
    return [float(cell) for cell in page.locator(f"#trees td:nth-child({place + 1})").all_text_contents()]


def test_the_table_sorts_and_a_row_shows_its_tree(page, full):
    before = column(page, "se")
    assert before != sorted(before)
    for descending in (False, True):
        page.locator("#trees").get_by_role("button", name="se", exact=True).click()
        assert column(page, "se") == sorted(before, reverse=descending)
    rank = int(column(page, "rank")[3])
    page.locator("#trees tbody tr").nth(3).click()
    assert page.locator("#selected p").text_content().startswith(f"Rank {rank} ")
    assert page.locator("#selected code").text_content() == full.newick[rank - 1]
    assert set(full.trees[0].taxa) <= set(page.locator("#selected svg text").all_text_contents())


def test_it_opens_with_the_answer_and_has_every_section(page):
    assert "That rival is" in " ".join(page.locator("h1, .opening").all_text_contents())
    assert "95% confidence set of the AU test" in " ".join(page.locator("h1, .opening").all_text_contents())
    assert page.locator("h2").all_text_contents() == [
        *("Best tree", "Groupings", "Rivals", "The search"),
        *("Strict consensus of the confidence set", "Ranking", "Trees", "Tests", "Clades"),
        *("Contrasts", "Scores of all topologies", "Where the top trees differ", "Support by partition"),
        *("Interior branches of the best tree", "Star decomposition", "Clock", "Model", "Notes", "Methods"),
        "References",
    ]


def test_users_text_stays_text(page):
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)
    assert "<script>alert(1)</script>" in page.locator("svg text").all_text_contents()
    cells = page.locator("td, th").all_text_contents()
    assert "'=gene" in cells
    assert [
        cell for cell in cells if re.match(r"\s*[-+=@]", cell) and not re.fullmatch(r"-[\d.]+", cell)
    ] == []


def test_a_figure_saves_as_svg(page, full):
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save SVG").first.click()
    assert saved.value.suggested_filename == "lineages.svg"
    picture = ElementTree.parse(saved.value.path()).getroot()
    assert picture.tag == "{http://www.w3.org/2000/svg}svg"
    assert set(full.trees[0].taxa) <= set(picture.itertext())


OVERLAPS = """() => [...document.querySelectorAll("svg")].flatMap((svg) => {
    const labels = [...svg.querySelectorAll("text")]
        .map((text) => [text.textContent, text.getBoundingClientRect()]);
    const meet = (a, b) => a.left + 2 < b.right && b.left + 2 < a.right
        && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
    return labels.flatMap(([one, a], k) =>
        labels.slice(0, k).filter(([, b]) => meet(a, b)).map(([two]) => [one, two]));
})"""


def test_no_labels_overlap_even_on_branches_of_no_length(page, browser, tmp_path):
    assert page.evaluate(OVERLAPS) == []
    findings, sites = random_findings(taxa=tuple(f"A_long_name_{tip:02}" for tip in range(24)))
    trees = tuple(tree.with_lengths(np.where(np.arange(46) == 0, 1, 1e-6)) for tree in findings.kept.trees)
    concluded(
        replace(findings, kept=replace(findings.kept, trees=trees)), sites, folder=open_folder(tmp_path)
    )
    crowded = browser.new_page()
    crowded.goto((tmp_path / "report.html").as_uri())
    assert crowded.evaluate(OVERLAPS) == []
    crowded.locator("svg text").first.evaluate("(text) => text.after(text.cloneNode(true))")
    assert len(crowded.evaluate(OVERLAPS)) == 1


def test_each_citation_of_the_methods_has_its_reference(full):
    paragraph, references = methods(full)
    cited = set(re.findall(r"[A-Z][\w-]+(?:(?:, | & )[A-Z]\w+)* (?:19|20)\d\d", paragraph))
    assert len(cited) == len(references) >= 7
