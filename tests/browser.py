"""Headless Chromium, driven through a pipe. It can reach only loopback."""

import json
import shutil
import subprocess
from contextlib import contextmanager, suppress

import pytest
from servers import eventually

OPTIONS = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--remote-debugging-pipe"),
    *("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-background-networking"),
]


class Page:
    def __init__(self, process):
        self.process, self.count, self.unread, self.session = process, 0, b"", {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=target, flatten=True)

    def call(self, method, **params):
        self.count += 1
        self.process.stdin.write(
            json.dumps({"id": self.count, "method": method, "params": params, **self.session}).encode() + b"\0"
        )
        self.process.stdin.flush()
        while True:
            while b"\0" not in self.unread:
                more = self.process.stdout.read1(1 << 20)
                assert more, "the browser has gone"
                self.unread += more
            message, _, self.unread = self.unread.partition(b"\0")
            if (answer := json.loads(message)).get("id") == self.count:
                return answer.get("result", {})

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True).get("result", {}).get("value")

    def until(self, expression):
        return eventually(lambda: self.value(expression), 60, 0.02)

    def open(self, url, width=1366):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        # An address that differs only after its # would not load the page again.
        self.call("Page.navigate", url="about:blank")
        self.until("location.href === 'about:blank'")
        self.call("Page.navigate", url=url)
        self.until("document.readyState === 'complete' && location.href !== 'about:blank'")

    def press(self, *keys):
        for key in keys:
            self.call("Input.dispatchKeyEvent", type="keyDown", key=key, text=key if len(key) == 1 else "")
            self.call("Input.dispatchKeyEvent", type="keyUp", key=key)

    def click(self, selector, times=1):
        """With the mouse, at the element's middle."""
        box = self.value(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2, "button": "left"}
        for count in range(1, times + 1):
            for kind in ("mousePressed", "mouseReleased"):
                self.call("Input.dispatchMouseEvent", type=kind, clickCount=count, **place)

    def overflows(self):
        return self.value("document.documentElement.scrollWidth > innerWidth")


@contextmanager
def chromium(folder):
    if not (binary := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", binary, *OPTIONS]
    with subprocess.Popen([*command, f"--user-data-dir={folder}/profile"], stdin=-1, stdout=-1) as process:
        try:
            yield Page(process)
        finally:
            # It ends when its pipe does.
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
