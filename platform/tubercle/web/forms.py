"""A form for any spec, made from its model."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

import tomli_w
from pydantic import BaseModel

from tubercle.core.errors import TubercleError
from tubercle.core.files import parse_toml
from tubercle.core.settings import settings_faults
from tubercle.registry import Described
from tubercle.spec import Spec

_FEWEST_COMMON = 4


@dataclass
class Control:
    key: str
    help: str
    kind: Literal["line", "number", "lines", "list", "choice", "toml"]
    choices: list[str]
    default: str
    required: bool
    common: bool = False
    text: str = ""
    fault: str = ""
    example: str = ""  # shown in an empty box, where the form of a value is hard to guess

    def written(self, value: Any) -> str:
        if value in (None, [], {}):
            return ""
        if self.kind == "toml":
            return tomli_w.dumps({self.key: without_blanks(value)})
        each = value if isinstance(value, list) else [value]
        return "; ".join(json.dumps(v) if isinstance(v, bool) else str(v) for v in each)

    def read(self) -> Any:
        if self.kind == "toml":
            # A value may be given alone, such as 500, or as lines of TOML.
            is_alone = "\n" not in self.text and not re.match(r"[\w.\"-]+\s*=", self.text)
            values = parse_toml(f"{self.key} = {self.text}" if is_alone else self.text, "This")
            return values[self.key] if values.keys() == {self.key} else values
        if self.kind == "list" and self.text not in self.choices:
            return [each.strip() for each in self.text.split(";") if each.strip()]
        if self.kind == "number":
            with suppress(ValueError):  # it may be a word or a formula instead
                return float(self.text)
            if re.fullmatch(r"[\d,. ]+", self.text):
                text = "Write it with no comma or space, and with a point for any decimals."
                raise TubercleError(text, code="web.number_with_separator")
        return json.loads(self.text) if self.kind == "choice" and _is_json(self.text) else self.text


class Form:
    def __init__(self, analysis: Described):
        self._model, self.faults = analysis.spec_type, list[str]()
        defaults = self._model.model_construct().model_dump(
            mode="json", by_alias=True, warnings=False
        )
        fields = sorted(
            self._model.model_fields.items(), key=lambda each: each[0] in Spec.model_fields
        )
        self.controls = []
        for name, field in (each for each in fields if each[0] != "name"):
            key, about = field.alias or name, " ".join((field.description or "").split())
            control = Control(
                key, about, *_kind(field.annotation, field.metadata), "", field.is_required()
            )
            control.default = control.written(defaults.get(key))
            self.controls.append(control)
        # The keys that its example sets are those that most users will.
        usual = tomllib.loads(analysis.example)
        for position, control in enumerate(self.controls):
            is_early = len(usual) < _FEWEST_COMMON and position < _FEWEST_COMMON
            control.common = control.required or control.key in usual or is_early
            if control.kind == "toml":
                control.example = control.written(usual.get(control.key))

    def show(self, values: Mapping[str, Any]) -> None:
        for control in self.controls:
            text = control.written(values.get(control.key))
            control.text = "" if text == control.default else text

    def read(self, texts: Mapping[str, str]) -> dict[str, Any] | None:
        """The spec that was filled in or, with each fault put at its field, None."""
        values: dict[str, Any] = {}
        for control in self.controls:
            control.text = texts.get(control.key, "")
            try:
                values |= {control.key: control.read()} if control.text else {}
            except TubercleError as error:
                control.fault = str(error)
        return values if self.is_sound(values) else None

    def is_sound(self, values: Mapping[str, Any]) -> bool:
        controls = {control.key: control for control in self.controls}
        for path, message in settings_faults(self._model, values):
            key = path[0] if path else message.values.get("key")
            if key in controls:
                controls[key].fault = controls[key].fault or message
            else:
                self.faults.append(message)
        return not (self.faults or any(control.fault for control in self.controls))


def without_blanks(value: Any) -> Any:
    """TOML has no way to write nothing."""
    if isinstance(value, Mapping):
        return {key: without_blanks(each) for key, each in value.items() if each is not None}
    return list(map(without_blanks, value)) if isinstance(value, list) else value


def _is_json(text: str) -> bool:
    return text in ("true", "false") or (text.isascii() and text.isdecimal() and len(text) < 10)


def _kind(annotation: Any, limits: list[Any]) -> tuple[Any, list[str]]:
    parts = [part for part in _parts(annotation) if part is not type(None)]
    choices = [
        json.dumps(c).strip('"')
        for part in parts
        if get_origin(part) is Literal
        for c in get_args(part)
    ]
    if any(
        part is dict or (isinstance(part, type) and issubclass(part, BaseModel)) for part in parts
    ):
        return "toml", []
    if lists := [part for part in parts if part in (list, tuple)]:
        # Beside a list, a word such as "synthetic" is a value of its own.
        return "toml" if len(lists) > 1 else "list", [] if get_origin(
            annotation
        ) is list else choices
    if parts and all(part is bool or get_origin(part) is Literal for part in parts):
        return "choice", [*choices, "true", "false"] if bool in parts else choices
    is_long = any((getattr(each, "max_length", 0) or 0) > 1_000 for each in limits)
    return "lines" if is_long else "number" if float in parts else "line", []


def _parts(annotation: Any) -> Iterator[Any]:
    """The plain types within an annotation, and each kind of container."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is None or origin is Literal:
        yield annotation
        return
    if origin in (list, tuple, dict):
        yield origin
    for each in inner[:1] if origin is Annotated else inner:
        yield from _parts(each)
