"""A copy of the checkout that belongs to an ordinary user, and `docker compose` in it."""

import json
import os
import shutil
import subprocess
import uuid
from pathlib import Path

from servers import free_port

ROOT = Path(__file__).parents[2]
# Whom root plays. Anyone else is themselves.
USER, GROUP = (4321, 4322) if os.geteuid() == 0 else (os.geteuid(), os.getegid())


class Stack:
    def __init__(self, folder):
        self.folder, self.project = folder, f"apobin-test-{uuid.uuid4().hex[:8]}"
        listed = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True)
        for name in listed.splitlines():
            if not name.startswith("tests/") and (ROOT / name).is_file():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, folder / name)
        self.settings = {name: str(free_port()) for name in ("POSTGRES_PORT", "REDIS_PORT", "REVIEW_PORT")}
        self.set(COMPOSE_PROJECT_NAME=self.project)
        self.make_private(folder)

    def set(self, **settings):
        self.settings |= settings
        (self.folder / ".env").write_text("".join(f"{name}={value}\n" for name, value in self.settings.items()))

    @staticmethod
    def make_private(folder):
        """As with a umask of 077."""
        for path in (folder, *folder.rglob("*")):
            os.chown(path, USER, GROUP)
            path.chmod(path.stat().st_mode & 0o700)

    def start(self, *arguments, **options):
        """As the user, who reaches Docker through the group of its socket."""
        socket = Path(os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock").removeprefix("unix://"))
        if os.geteuid() == 0 and socket.exists():
            options |= {"user": USER, "group": GROUP, "extra_groups": [socket.stat().st_gid]}
        environment = {name: value for name, value in os.environ.items() if name not in self.settings}
        return subprocess.Popen(
            ["docker", "compose", *map(str, arguments)],
            cwd=self.folder,
            env=environment | {"USER": "ada", "HOME": str(self.folder) if "user" in options else os.environ["HOME"]},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            **options,
        )

    def compose(self, *arguments, succeeds=True):
        """What it printed; if it must fail, its errors."""
        with self.start(*arguments, stderr=subprocess.PIPE) as process:
            out, errors = process.communicate(timeout=3600)
        assert (process.returncode == 0) == succeeds, f"{arguments}: {out[-3000:]}{errors[-3000:]}"
        return out if succeeds else errors

    def cli(self, *arguments, succeeds=True):
        return self.compose("run", "--rm", "cli", *arguments, succeeds=succeeds)

    def sql(self, query):
        return [tuple(json.loads(line).values()) for line in self.cli("sql", "--json", query).splitlines()]

    def containers(self, service):
        return self.compose("ps", "--all", "--quiet", service).split()

    def remove(self):
        print(self.compose("logs", "--tail", 30))
        self.compose("--profile", "cli", "down", "--volumes", "--remove-orphans", "--timeout", 1)
        listing = ["docker", "images", "--format", "{{.Repository}}:{{.Tag}}", f"{self.project}-apobin"]
        images = subprocess.check_output(listing, text=True).split()
        subprocess.run(["docker", "image", "rm", "--no-prune", *images], check=False)
