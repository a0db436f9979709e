"""One request as a page sees it, and the table of the pages that there are."""

from __future__ import annotations

import re
import shutil
import tempfile
import uuid
from calendar import month_name
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from markupsafe import Markup
from starlette.background import BackgroundTask
from starlette.datastructures import FormData
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, RedirectResponse, Response

from tubercle.api import Database
from tubercle.core.display import words
from tubercle.core.errors import TubercleError
from tubercle.core.plain import plain
from tubercle.core.toml_lines import inline
from tubercle.report.views import environment
from tubercle.report.wording import heading
from tubercle.upkeep.accounts import Account
from tubercle.web.setting import Memory, Setting

T = TypeVar("T")
Handler = TypeVar("Handler", bound=Callable[..., Response])
# Besides a role's actions, a route may need only a sign-in, or not even that.
SIGNED_IN, NOBODY = "signed in", "nobody"


class Route(NamedTuple):
    method: str
    path: str
    needs: str
    handler: Callable[..., Response]


ROUTES: list[Route] = []


def route(method: str, path: str, *, needs: str) -> Callable[[Handler], Handler]:
    """There is no default for `needs`, so no page is open by oversight."""

    def register(handler: Handler) -> Handler:
        ROUTES.append(Route(method, path, needs, handler))
        return handler

    return register


def url(path: str, **query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value})
    return f"{path}?{given}" if given else path


def _cell(value: Any) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    value = plain(value)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _offered(settings: dict[str, Any]) -> str:
    """Some settings of a mapping, briefly and as nearly in words as they can be."""
    if isinstance(levels := settings.get("wide"), list):
        return f"Yes: each column is one {' and '.join(map(words, filter(None, levels)))}"
    if settings.keys() == {"year_starts"}:
        return f"It is a fiscal year that begins in {month_name[settings['year_starts']]}"
    said = (
        f"{heading(k)}: {words(v) if isinstance(v, str) else inline(v)}"
        for k, v in settings.items()
    )
    return "; ".join(said)


TEMPLATES = environment(Path(__file__).with_name("templates"))
# Each form has an id, so that sending it twice does its work once. Parts of a page are kept
# once drawn, so the ids are filled in last.
_ONCE = '<input type="hidden" name="once">'
TEMPLATES.globals.update(url=url, once=Markup(_ONCE))
TEMPLATES.filters.update(cell=_cell, thousands="{:,}".format, values=dict.values, offered=_offered)


@dataclass
class Visit:
    request: Request
    setting: Setting
    account: Account | None = None
    form: FormData = field(default_factory=FormData)

    @property
    def cookie(self) -> str:
        """Browsers share cookies among a host's ports, so the name has the port."""
        return f"tubercle{self.request.url.port or ''}"

    @property
    def in_demo(self) -> bool:
        path = self.setting.demo.path
        return f"{self.cookie}-demo" in self.request.cookies and bool(path and path.exists())

    @property
    def db(self) -> Database:
        return self.setting.demo if self.in_demo else self.setting.db

    @property
    def memory(self) -> Memory:
        return self.setting.memories[id(self.db)]

    @property
    def me(self) -> Account:
        assert self.account
        return self.account

    def may(self, action: str) -> bool:
        return bool(self.account and self.account.may(action))

    @property
    def readers(self) -> dict[str, bool]:
        """How much of a run this account may see."""
        return {"protect": self.me.protected, "people": self.may("analyse")}

    def recall(self, key: Hashable, make: Callable[[], T]) -> T:
        """What one kind of reader has been shown is never given to another."""
        return self.memory.recall((self.me.role, self.me.protected, key), make)

    def __getitem__(self, name: str) -> str:
        """A field of the form or, for a GET, of the address."""
        given = self.form if self.request.method == "POST" else self.request.query_params
        value = given.get(name, "")
        return (
            value.replace("\r\n", "\n").replace("\0", "").strip() if isinstance(value, str) else ""
        )

    def number(self, name: str, default: int = 0) -> int:
        text = self[name] or str(default)
        if not (text.isascii() and text.isdecimal() and len(text) < 10):
            raise TubercleError("{name} must be a whole number.", code="web.number", name=name)
        return int(text)

    def render(self, template: str, **values: Any) -> str:
        return TEMPLATES.get_template(f"{template}.html").render(visit=self, **values)

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        html = self.render(template, **values)
        html = re.sub(_ONCE, lambda _: f'{_ONCE[:-1]} value="{uuid.uuid4().hex}">', html)
        return HTMLResponse(html, status)

    def go(self, path: str, **query: object) -> Response:
        return RedirectResponse(url(path, **query), 303)

    def remember(self, response: Response, suffix: str, value: str | None) -> Response:
        if value is None:
            response.delete_cookie(self.cookie + suffix)
        else:
            secure = self.setting.origin.startswith("https:")
            response.set_cookie(self.cookie + suffix, value, secure=secure, httponly=True)
        return response

    def start(self, title: str, task: str, /, id: str = "", **arguments: Any) -> Response:
        """Have one of `work.Tasks` done, and go to its page."""
        order = {"database": self.db.address, "task": task, "arguments": arguments}
        self.setting.jobs.start(id or self["once"], title, self.me.name, order)
        return self.go(f"/jobs/{id or self['once']}")

    def download(self, name: str, write: Callable[[Path], object]) -> Response:
        folder = Path(tempfile.mkdtemp(dir=self.setting.work))
        try:
            write(folder / name)
        except BaseException:
            shutil.rmtree(folder)
            raise
        return FileResponse(
            folder / name, filename=name, background=BackgroundTask(shutil.rmtree, folder)
        )
