"""A monitor in a process of its own and a browser on its page, as the tests and the benchmarks drive them."""

import re
import select
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.daemon.rig import PATIENCE_S

TOUCH_SCREEN = {"width": 1024, "height": 600}
NO_BROWSER = "chromium is not on the PATH"


def find_browser():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        # With a desktop's rule for sound, and none of its traffic.
        flags = ["--autoplay-policy=document-user-activation-required", "--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=find_browser(), args=flags)
        try:
            yield browser
        finally:
            browser.close()


class Monitor:
    """`dtvd` with these arguments, which must make it print the page's address."""

    def __init__(self, *arguments, **options):
        command = [sys.executable, "-m", "dtvd", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, **options)

    def __enter__(self):
        try:
            while True:
                assert select.select([self.process.stdout], [], [], PATIENCE_S)[0], "no address was printed"
                line = self.process.stdout.readline().decode()
                assert line, "it has exited"
                if found := re.search(r"(http://[\d.]+:(\d+))/#([\w-]+)", line):
                    self.address, (self.origin, self.port, self.token) = found[0], found.groups()
                    return self
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
