"""A program that opens a page in headless Chromium, and prints what it finds as JSON.

The tests start it in a network namespace that has only loopback. Screenshots go to the folder that it is given.

    python -m tests.system.browser report PAGE FOLDER
    python -m tests.system.browser ui NAME FOLDER [OVERRIDES of a resume to watch]
"""

import contextlib
import json
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.processes import wait_for
from tests.support import COMMAND

_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run",
          "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1")  # fmt: skip
_TABLE = """
const rows = {};
for (const cell of document.querySelectorAll('.ag-row .ag-cell')) {
    const texts = [cell, ...cell.querySelectorAll('*')].filter(part => part.clientWidth > 20);
    (rows[cell.closest('.ag-row').getAttribute('row-index')] ??= {})[cell.getAttribute('col-id')] =
        {text: cell.innerText.trim(), cut: texts.some(part => part.scrollWidth > part.clientWidth + 1)};
}
return Object.values(rows);
"""


@contextlib.contextmanager
def chromium():
    assert not Path("/proc/net/route").read_text().splitlines()[1:], "there is a route out"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for word in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--disable-gpu", *_QUIET):
            options.add_argument(word)
        options.add_argument(f"--user-data-dir={profile}")
        options.add_argument("--window-size=2000,1150")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
            yield driver


def read_report(driver):
    return driver.execute_script("""return {
        text: document.body.textContent,
        images: [...document.images].map(image => image.naturalWidth),
        scripts: document.scripts.length,
        fetched: performance.getEntriesByType('resource').map(entry => entry.name),
        overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
        height: document.documentElement.scrollHeight,
    }""")


def report(driver, page, shots):
    driver.get(Path(page).resolve().as_uri())
    found = read_report(driver) | {"errors": [line for line in driver.get_log("browser") if line["level"] == "SEVERE"]}
    driver.set_window_size(1300, min(found["height"] + 200, 6000))
    driver.save_screenshot(shots / "report.png")
    return found


def runs_table(driver):
    """The rows on the screen, by the name of each column."""
    return [
        {key.split("`")[1]: cell for key, cell in row.items() if "`" in key} for row in driver.execute_script(_TABLE)
    ]


def ui(driver, name, shots, *overrides):
    with subprocess.Popen([*COMMAND, "ui", name], stdout=subprocess.PIPE, text=True) as server:
        try:
            links = (line.strip() for line in server.stdout if "http://" in line)
            runs, page = next(links), next(links)
            wait_for(lambda: _answers(urlsplit(runs).port))
            summary = _summary(driver, page, shots)  # first, since a resume that is interrupted withdraws it
            driver.switch_to.default_content()
            return summary | _runs(driver, runs, shots, name, overrides)
        finally:
            driver.save_screenshot(shots / "last.png")
            server.terminate()


def _runs(driver, link, shots, name, overrides):
    driver.get(link)
    wait_for(lambda: any("Estimate" in row for row in runs_table(driver)))
    found = {"table": runs_table(driver)}
    driver.save_screenshot(shots / "table.png")
    if overrides:
        with subprocess.Popen([*COMMAND, "resume", name, *overrides], stdout=subprocess.DEVNULL) as sweep:
            try:  # the page is not loaded again
                before = [row["Interval"] for row in found["table"]]
                found["live"] = wait_for(lambda: [row for row in runs_table(driver) if row["Interval"] not in before])
            finally:
                sweep.terminate()
    driver.find_element(By.CSS_SELECTOR, "label:has(input[value=CHART])").click()
    wait_for(lambda: len(driver.find_elements(By.CSS_SELECTOR, ".scatterlayer .js-line")) > 3)
    driver.save_screenshot(shots / "charts.png")
    return found | {"charts": _text(driver)}


def _summary(driver, link, shots):
    driver.get(link.partition("/artifacts")[0])
    wait_for(lambda: driver.find_elements(By.XPATH, "//button[.='Show more']"))[0].click()
    note = _text(driver)
    driver.save_screenshot(shots / "summary.png")
    driver.get(link)
    driver.switch_to.frame(wait_for(lambda: driver.find_elements(By.TAG_NAME, "iframe"))[0])
    wait_for(lambda: "To reproduce it" in read_report(driver)["text"])
    return {"note": note, "report": read_report(driver)}


def _text(driver):
    return driver.find_element(By.TAG_NAME, "body").text


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


if __name__ == "__main__":
    task, subject, folder, *more = sys.argv[1:]
    with chromium() as browser:
        print(json.dumps({"report": report, "ui": ui}[task](browser, subject, Path(folder), *more)))
