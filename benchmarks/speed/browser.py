"""The Chromium or Firefox on PATH, driven by Playwright and kept off the network."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
# Beyond those that Playwright sets.
_PREFERENCES: dict[str, str | float | bool] = {
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.trr.mode": 5,
    "dom.push.connection.enabled": False,
    "browser.region.network.url": "",
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "security.fileuri.strict_origin_policy": True,  # As users have it.
}


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    if not CHROMIUM:
        raise SystemExit("This needs chromium on PATH. On Debian: apt-get install chromium")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


@contextlib.contextmanager
def firefox(downloads: Path) -> Iterator[Browser]:
    """Firefox ESR 153 needs Playwright 1.62: 1.66 sends it a command that it lacks."""
    if not FIREFOX:
        raise SystemExit("This needs firefox on PATH. On Debian: apt-get install firefox-esr")
    with (
        sync_playwright() as playwright,
        playwright.firefox.launch(
            channel="moz-firefox",
            executable_path=FIREFOX,
            downloads_path=downloads,
            firefox_user_prefs=_PREFERENCES,
            env={**os.environ, "MOZ_REMOTE_SETTINGS_DEVTOOLS": "1"},  # Or it ignores that server.
        ) as browser,
    ):
        yield browser


def wait_until_drawn(page: Page) -> None:
    page.wait_for_selector("#paper[aria-busy=false]")


def open_viewer(page: Page, path: Path) -> None:
    page.goto(path.absolute().as_uri())
    wait_until_drawn(page)
