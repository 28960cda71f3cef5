"""The page on which a person reviews stars, and the routes behind it."""

import secrets
from collections.abc import Callable
from html import escape
from typing import Any, Protocol

from flask import Flask, Response, abort, request
from sqlalchemy.exc import DBAPIError

from ..models.base.errors import ApobinError
from ..models.records.results import CLASSES
from ..models.records.summary import html_table, result_html
from .site import asset, details, page

FIGURES = ("evidence", "visits", "velocities", "orbit")
# A digit is that of the class's name.
_VERDICTS = {"a": "accept", **dict(zip("012h3x", CLASSES, strict=True))}
_OTHER_KEYS = {"u": "withdraw", "ArrowLeft": "back", "ArrowRight": "next"}
_POLICY = "default-src 'self'; style-src 'unsafe-inline'; img-src 'self' blob:; frame-ancestors 'none'"
_LONGEST_REQUEST = 20_000


class Stars(Protocol):
    """`ids` are those of the queue. Any other star of the database can be reviewed too."""

    ids: list[str]

    def find(self, text: str) -> str: ...

    def record(self, apogee_id: str) -> dict[str, Any]: ...

    def figure(self, apogee_id: str, name: str) -> bytes: ...

    def review(self, apogee_id: str, star_class: str | None, note: str) -> str: ...

    def annotate(self, apogee_id: str, note: str) -> None: ...


def _page(token: str) -> str:
    signs = {"ArrowLeft": "\u2190", "ArrowRight": "\u2192"}
    buttons = " ".join(
        f'<button value="{action}" data-key="{key}"><kbd>{signs.get(key, key)}</kbd> {action}</button>'
        for key, action in (_VERDICTS | _OTHER_KEYS).items()
    )
    body = f"""<div id="keys" data-token="{escape(token)}"><h1 id="name"></h1>{buttons}
<p><label><kbd>n</kbd> Note <input id="note" size="24" maxlength="2000" autocomplete="off"></label>
<label><kbd>/</kbd> Find <input id="find" size="18" placeholder="a star's id" autocomplete="off"></label>
<span id="status" role="status"></span></p>
</div><div class="star"><div id="values"></div><div id="figures"></div></div><div id="details"></div>
<script src="review.js"></script>"""
    return page("apobin review", [body]).replace("<h1>apobin review</h1>", "")


def _history(reviews: list[dict[str, Any]]) -> str:
    rows = [
        (f"{row['created_at']:%Y-%m-%d %H:%M}", row["reviewer"], row["class"] or "as fitted", row["note"])
        for row in reviews
    ]
    return f'<div id="history">{html_table(("when", "who", "class", "note"), rows)}</div>' if rows else ""


def make_app(stars: Stars) -> Flask:
    app, token = Flask(__name__, static_folder=None), secrets.token_urlsafe()
    # A foreign name that leads to loopback must not let its page read ours.
    app.config.update(TRUSTED_HOSTS=["127.0.0.1", "localhost"], MAX_CONTENT_LENGTH=_LONGEST_REQUEST)

    @app.before_request
    def only_our_page_writes() -> None:
        ours = secrets.compare_digest(request.headers.get("X-Review-Token", "").encode(), token.encode())
        if request.method == "POST" and not (ours and request.origin in (None, request.host_url.rstrip("/"))):
            abort(Response("Only the review page may write. Reload it if the server has been restarted.", 403))

    @app.after_request
    def guarded(response: Response) -> Response:
        response.headers.update({"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"})
        return response

    def star() -> dict[str, Any]:
        record = stars.record(request.args["id"])
        shown = {"apogee_id": record["apogee_id"], "class": record["review"] or record["class"]}
        shown |= {"reviewed": bool(record["review"]), "note": next((row["note"] for row in record["reviews"]), "")}
        values = result_html(record) + _history(record["reviews"])
        return shown | {"values": values, "details": details(record), "figures": FIGURES}

    def posted(*names: str) -> list[str]:
        asked = request.get_json()
        if not isinstance(asked, dict) or not all(isinstance(asked.get(name), str) for name in names):
            abort(400)
        return [asked[name] for name in names]

    def review() -> dict[str, str]:
        apogee_id, star_class, note = posted("apogee_id", "class", "note")
        return {"warning": stars.review(apogee_id, star_class if star_class in CLASSES else abort(400), note)}

    def withdraw() -> dict[str, str]:
        apogee_id, note = posted("apogee_id", "note")
        return {"warning": stars.review(apogee_id, None, note)}

    def annotate() -> dict[str, str]:
        stars.annotate(*posted("apogee_id", "note"))
        return {}

    routes: dict[str, Callable[[], Any]] = {
        "/": lambda: _page(token),
        "/review.js": lambda: Response(asset("review.js"), mimetype="text/javascript"),
        "/queue": lambda: stars.ids,
        "/find": lambda: {"apogee_id": stars.find(request.args["text"])},
        "/star": star,
        "/figure": lambda: Response(stars.figure(request.args["id"], request.args["name"]), mimetype="image/png"),
    }
    for rule, view in routes.items():
        app.add_url_rule(rule, rule, view)
    app.post("/reviews")(review)
    app.post("/withdrawals")(withdraw)
    app.post("/notes")(annotate)
    app.register_error_handler(DBAPIError, lambda _: Response("The database failed.", 503, mimetype="text/plain"))
    app.register_error_handler(ApobinError, lambda error: Response(str(error), 409, mimetype="text/plain"))
    return app
