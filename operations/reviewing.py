"""Reviewing many stars in a browser."""

import io
import logging
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from matplotlib.figure import Figure
from sqlalchemy import Connection, Engine
from werkzeug.serving import make_server

from ..db import queries
from ..db.results import add_note, add_review, current_result
from ..db.runs import find_run
from ..db.user_sql import answering
from ..models.base.errors import UsageError
from ..reports.review_page import make_app
from ..reports.target_plots import target_figures
from ..runtime.database import open_database
from ..runtime.messages import plural, under_compose
from ..runtime.settings import Settings
from ..runtime.stored_stars import stored_id
from .overruling import user_name, warning_for
from .stored_star import refitted, stored_star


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


def _chosen(connection: Connection, query: str, run_id: int | None) -> list[str]:
    with answering(connection, query, run_id=run_id) as answer:
        if "apogee_id" not in answer.names:
            raise UsageError("The query must give a column apogee_id, as in: SELECT apogee_id FROM sb2.")
        place = answer.names.index("apogee_id")
        return [str(row[place]) for row in answer.rows()]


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
            ids = queries.most_doubtful(connection, run_id, _chosen(connection, query, run_id) if query else None)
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
