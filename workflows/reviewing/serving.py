"""Reviewing many stars in a browser."""

import io
import logging
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from matplotlib.figure import Figure
from sqlalchemy import Engine
from werkzeug.serving import make_server

from ...db import queries
from ...db.results import add_note, add_review, current_result
from ...db.runs import find_run
from ...models.base.errors import UsageError
from ...models.base.words import plural
from ...reports.review_page import make_app
from ...reports.target_plots import target_figures
from ..finding.stored_stars import queried_ids, stored_id
from ..fitting.stored_star import refitted, stored_star
from ..messages import under_compose
from ..setup.database import open_database
from ..setup.settings import Settings
from .overruling import user_name, warning_for


class _Queue:
    """Only the ids are held. Each star is read, fitted and drawn when it is looked at."""

    def __init__(self, settings: Settings, database: Engine, run_id: int | None, ids: list[str], reviewer: str) -> None:
        self.settings, self.database, self.run_id, self.ids, self.reviewer = settings, database, run_id, ids, reviewer
        self._drawing = threading.Lock()
        self._figures, self._image = lru_cache(4)(self._refit), lru_cache(64)(self._draw)

    def find(self, text: str) -> str:
        """The id of the star that has this id, Gaia id or position."""
        with self.database.connect() as connection:
            if (apogee_id := stored_id(connection, text, self.run_id, offline=True)) is None:
                raise UsageError(f"{text}: no star with a result has this id or position.")
        return apogee_id

    def record(self, apogee_id: str) -> dict[str, Any]:
        """With its `reviews`."""
        with self.database.connect() as connection:
            record = queries.record_of(connection, current_result(connection, apogee_id, self.run_id))
            return record | {"reviews": queries.reviews_of(connection, apogee_id)}

    def figure(self, apogee_id: str, name: str) -> bytes:
        """Empty if the star has no such figure."""
        with self._drawing:
            return self._image(apogee_id, name)

    def _refit(self, apogee_id: str, orbit: bool) -> dict[str, Callable[[], Figure]]:
        with self.database.connect() as connection:
            star = stored_star(connection, apogee_id, self.run_id)
        if orbit and not star.record["orbit"]:
            return {}
        return target_figures(refitted(self.settings, star, orbit))

    def _draw(self, apogee_id: str, name: str) -> bytes:
        image = io.BytesIO()
        if draw := self._figures(apogee_id, name == "orbit").get(name):
            draw().savefig(image, format="png", dpi=100, pil_kwargs={"compress_level": 1})
        return image.getvalue()

    def review(self, apogee_id: str, star_class: str | None, note: str) -> str:
        """A class of None withdraws the star's verdict. Returns a warning, if there is one."""
        with self.database.begin() as connection:
            add_review(connection, apogee_id, star_class, note, self.reviewer)
            return warning_for(connection, apogee_id, star_class)

    def annotate(self, apogee_id: str, note: str) -> None:
        with self.database.begin() as connection:
            add_note(connection, apogee_id, note, self.reviewer)


def serve_reviews(
    settings: Settings,
    query: str | None,
    run_name: str | None,
    reviewer: str | None,
    port: int,
    say: Callable[[str], None],
) -> None:
    """Until it is interrupted."""
    with open_database(settings) as (database, opened):
        with database.connect() as connection:
            run_id = find_run(connection, run_name)
            ids = queries.most_doubtful(connection, run_id, queried_ids(connection, query, run_id) if query else None)
        if not ids:
            say("There is no star to review.")
            return
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        queue = _Queue(opened, database, run_id, ids, reviewer or user_name())
        # A container's own loopback cannot be published. Compose publishes the port on the host's loopback alone.
        server = make_server("0.0.0.0" if under_compose() else "127.0.0.1", port, make_app(queue), threaded=True)
        say(f"Reviewing {plural(len(ids), 'star')} at http://127.0.0.1:{server.port}/ until you press Ctrl-C.")
        if under_compose():
            say("The page opens only if this command began with `docker compose run --rm --service-ports`.")
        server.serve_forever()
