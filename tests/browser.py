"""Drives the console's main flows in Chromium. tests/console.rs sets the scene.

Usage: browser.py URL FOLDER. With SMMS_SCREENSHOTS, it saves each page that it meets there.
"""

import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

PATIENCE_S = 90
QUIET = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


class Console:
    def __init__(self, url: str, folder: Path) -> None:
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium") or ""
        for flag in [
            *QUIET.split(),
            "window-size=1366,900",
            f"user-data-dir={folder / 'profile'}",
        ]:
            options.add_argument(f"--{flag}")
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        options.add_experimental_option(
            "prefs", {"download.default_directory": str(folder / "saved")}
        )
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        service = webdriver.ChromeService(
            shutil.which("chromedriver") or "chromedriver"
        )
        self.browser = webdriver.Chrome(options, service)
        self.url, self.folder = url, folder

    def text(self) -> str:
        return str(self.browser.find_element(By.TAG_NAME, "main").text)

    def until(self, what: str, reached: Callable[[], object]) -> None:
        wait = WebDriverWait(self.browser, PATIENCE_S, 0.1, [WebDriverException])
        try:
            wait.until(lambda _: reached())
        except WebDriverException:
            sys.exit(
                f"never happened: {what}\n{self.browser.current_url}\n{self.text()}"
            )

    def sees(self, *parts: str) -> None:
        """It never loads the page again, so what comes later has come by the page's own script."""
        self.until(repr(parts), lambda: all(part in self.text() for part in parts))
        if shots := os.environ.get("SMMS_SCREENSHOTS"):
            self.browser.save_screenshot(f"{shots}/{len(os.listdir(shots)):02}.png")

    def press(self, label: str) -> None:
        def click() -> bool:
            path = f"//*[self::a or self::button or self::label][starts-with(normalize-space(), '{label}')]"
            self.browser.find_element(By.XPATH, path).click()
            return True

        self.until(f"{label} is pressed", click)

    def fill(self, name: str, text: str) -> None:
        field = self.browser.find_elements(
            By.CSS_SELECTOR, f"input[name={name}]:not([type=hidden])"
        )[0]
        field.clear()
        field.send_keys(text)

    def open(self, path: str) -> None:
        self.browser.get(self.url + path)

    def sign_in(self, token: str) -> None:
        self.sees("Sign in")
        self.fill("token", (self.folder / token).read_text().strip() + Keys.ENTER)
        self.until("signed in", lambda: "Sign in" not in self.text())

    def saved(self, pattern: str) -> str:
        self.until(
            f"{pattern} is saved", lambda: list(self.folder.glob(f"saved/{pattern}"))
        )
        return next(self.folder.glob(f"saved/{pattern}")).read_text()


def shed_and_restore(it: Console) -> None:
    it.press("Load control")
    it.sees("No group is shed")
    it.press("zone-0")
    it.fill("longest", "20" + Keys.ENTER)
    assert it.browser.current_url.endswith("/load"), "Enter must not choose an action"
    it.press("Shed")
    it.sees("Nothing has been sent yet", "estimated load", "kW")
    it.press("Send it to")
    it.sees(
        "When the meters acted", "100.00% against 90% in 5 min", "In force at up to 20"
    )
    it.browser.back()
    it.sees("Nothing has been sent yet")
    it.browser.refresh()
    it.sees("takes its place")
    it.browser.forward()
    it.press("Measured load")
    it.sees("Like day", "has not been read yet")
    it.press("Read today so far")
    it.press("Send it to")
    it.sees("Command", "20 done")
    it.press("Load control")
    it.sees("Meters, at most", "zone-0 20")
    it.press("Restore now")
    it.sees("Ends command", "20 done")
    it.press("Load control")
    it.sees("No group is shed")


def rotate(it: Console) -> None:
    for group in range(3):
        it.press(f"zone-{group}")
    it.fill("megawatts", "0.001")
    it.press("Rotate")
    it.sees("Dry run of a rotation", "zone-1")
    it.press("Start the rotation")
    it.sees("running", "20 done")
    it.press("Stop and restore")
    it.sees("stopped", "Restored by command")


def approve_and_stop(it: Console) -> None:
    it.press("Load control")
    it.sees("Rotations")
    it.press("zone-0")
    it.fill("kwh", "0.1")
    it.press("Limit supply")
    it.sees("It needs an approval", "life support", "6102000003")
    it.press("Ask to send it")
    it.sees("19 held")
    it.press("Sign out")
    it.sign_in("second.token")
    it.sees("Commands to 19 meters wait for an approval")
    it.press("Commands to 19")
    it.press("All that are held")
    it.sees("19 held")
    it.browser.find_element(By.CSS_SELECTOR, "td a").click()
    it.sees("19 held")
    it.press("Approve")
    it.sees("19 done", "second")
    it.press("Restore now")
    it.sees("Ends command", "done")
    it.press("Load control")
    it.sees("Stop switch")
    it.browser.find_element(By.CSS_SELECTOR, "[required][name=reason]").send_keys(
        "<b>Drill</b>" + Keys.ENTER
    )
    it.sees("The stop switch is on", "<b>Drill</b>")
    it.press("Turn the stop switch off")
    it.sees("Every caller can read it")


def visit_a_site_by_keyboard(it: Console) -> None:
    for action, outcome in [("Disconnect", "off: open"), ("Reconnect", "on: closed")]:
        ActionChains(it.browser).send_keys("/", "M0", Keys.ENTER).perform()
        it.sees("Site 6102000000", "Actual", "AEST")
        it.browser.find_element(By.XPATH, f"//button[.='{action}…']").send_keys(
            Keys.ENTER
        )
        it.sees("Dry run")
        it.browser.find_element(By.ID, "confirm").send_keys(Keys.ENTER)
        it.sees("1 done")
        it.press("M0")
        it.sees("Delivery to meter M0", "answered")
        it.press("6102000000")
        it.sees(outcome)
        it.press("Overview")
        it.sees("Needs attention")


def work_as_a_provider(it: Console) -> None:
    it.press("Exceptions")
    it.sees("maximum")
    it.press("20")
    for decision in ["Accept the meter", "Replace them"]:
        it.sees("As the meter gave it", "Failed validation", "Decide")
        before = it.browser.current_url
        it.fill("note", "Checked on site" + Keys.ENTER)
        it.press(decision)
        it.until("it moves on", lambda before=before: it.browser.current_url != before)  # type: ignore[misc]
    it.open("/exceptions?closed=yes")
    it.sees("accepted", "replaced")
    it.press("Reads")
    it.sees("By collection point")
    it.browser.find_element(By.XPATH, "//button[.='Download']").click()
    assert it.saved("nem12-*.csv").startswith("100,NEM12,")
    it.press("Sites")
    it.press("Next page")
    it.sees("6102000059")
    it.press("Download CSV")
    assert len(it.saved("meters.csv").splitlines()) == 61


def look_at_the_rest(it: Console) -> None:
    pages = {
        "Network": "Slots in use",
        "Commands": "Instruction",
        "Events": "What happened",
        "Upgrades": "smms send upgrade",
        "Audit": "Drill",
        # Two to spare in each command of 20. The cancelled turn, with none to count, has no say.
        "Levels": "90% in 5 min 100.00% 2 ",
        "group-override": "Each command is judged alone",
        "The month": "Compliance report",
    }
    for link, text in pages.items():
        it.press(link)
        it.sees(text)
    background = "return getComputedStyle(document.body).backgroundColor"
    light = it.browser.execute_script(background)
    it.press("Theme")
    it.press("Overview")
    it.sees("Needs attention")
    assert it.browser.execute_script(background) != light


def main(url: str, folder: Path) -> None:
    it = Console(url, folder)
    try:
        it.open("/")
        it.sign_in("data/admin.token")
        it.sees("Needs attention", "routine-read", "1 collector", "open exceptions")
        for flow in [
            shed_and_restore,
            rotate,
            approve_and_stop,
            visit_a_site_by_keyboard,
            work_as_a_provider,
            look_at_the_rest,
        ]:
            flow(it)
        # A script's error, or a breach of the content policy, would be here.
        assert it.browser.execute("getLog", {"type": "browser"})["value"] == []
    finally:
        it.browser.quit()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
