"""Place names, their aliases and their hierarchy, as of one snapshot."""

from __future__ import annotations

import copy
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from tubercle.core.errors import TubercleError, suggest
from tubercle.core.messages import Message, Place
from tubercle.core.periods import Period
from tubercle.core.text import fold

_ALWAYS = (0, 12 * 9999)


class Details(NamedTuple):
    """What `places` may say of a place besides where it lies."""

    name: str | None = None
    level: str | None = None
    first: Period | None = None
    last: Period | None = None
    replaces: Sequence[str] = ()


class Places:
    def __init__(
        self,
        names: Iterable[str],
        aliases: Mapping[str, str],
        parents: Mapping[str, str],
        listed: Collection[str] = (),
        details: Mapping[str, Details] | None = None,
    ):
        """`names` are those that data uses, and `listed` those with a row in `places`."""
        everyone = [*names, *listed, *aliases, *aliases.values(), *parents, *parents.values()]
        self._spellings: dict[str, str] = {}
        for name in everyone:
            self._spellings.setdefault(fold(name), name)
        self._aliases = {fold(a): fold(b) for a, b in aliases.items() if fold(a) != fold(b)}
        for alias, target in self._aliases.items():
            if target in self._aliases:
                raise TubercleError(
                    'In `places`, "{alias}" is an alias of "{target}", which is an alias too. '
                    "Point both at the place's own name.",
                    code="places.alias_of_alias",
                    alias=Place(self._spellings[alias]),
                    target=Place(self._spellings[target]),
                )
        self.spellings = sorted(set(everyone))
        self.names = sorted({self.canonical(name) for name in self.spellings})
        # The places whose data may be filed under more than one spelling.
        self.aliased = {self.canonical(n) for n in self.spellings if self.canonical(n) != n}
        self._details = {
            self.canonical(place): each
            for place, each in (details or {}).items()
            if fold(place) not in self._aliases
        }
        self._arrange(
            {
                self.canonical(child): self.canonical(parent)
                for child, parent in parents.items()
                if fold(child) not in self._aliases
            }
        )
        known = {*map(self.canonical, listed), *self._children}
        # Where there is a hierarchy, a place that it lacks is probably misspelt.
        self.strays = set(self.names) - known if self._parents else set()

    def with_total(self, name: str, parts: Iterable[str]) -> Places:
        """The same places, with some of them put under a further one."""
        places = copy.copy(self)
        places.names = [*self.names, name]
        places._arrange(self._parents | dict.fromkeys(parts, name))
        return places

    def canonical(self, name: str) -> str:
        """The key under which a place is reported."""
        folded = fold(name)
        return self._spellings.get(self._aliases.get(folded, folded), name)

    def has(self, name: str) -> bool:
        """Whether data or `places` has this key or alias."""
        return fold(name) in self._spellings

    def find(self, name: str) -> str:
        """Like `canonical`, for a key or name that a user gave: an unknown one is refused."""
        if self.has(name):
            return self.canonical(name)
        labelled = [place for place in self._details if fold(self.label(place)) == fold(name)]
        named = labelled or [p for p in self._details if fold(self.name_of(p)) == fold(name)]
        if len(named) > 1:
            raise TubercleError(
                'Several places are called "{name}". Choose from: {places}.',
                code="places.namesakes",
                name=name,
                places=[Place(self.label(place)) for place in named],
            )
        if not named:
            raise TubercleError(
                'No data is loaded for the place "{name}". {hint}',
                code="places.unknown",
                name=name,
                hint=suggest(name, map(self.label, self.names)),
            )
        return named[0]

    def details(self, place: str) -> Details:
        return self._details.get(place, Details())

    def name_of(self, place: str) -> str:
        return self.details(place).name or place

    def label(self, place: str) -> str:
        """What people read. A namesake is told apart by its parent."""
        name = self.name_of(place)
        parent = self._parents.get(place)
        if parent is None or self._namesakes[fold(name)] < 2:
            return name
        return f"{name} ({self.name_of(parent)})"

    def children(self, place: str) -> list[str]:
        return self._children.get(place, [])

    def descent(self, place: str) -> Iterator[str]:
        """A place and all those within it."""
        yield place
        for child in self.children(place):
            yield from self.descent(child)

    def lineage(self, place: str) -> list[str]:
        """A place, its parent, and so on to the top."""
        line = [place]
        while (parent := self._parents.get(line[-1])) is not None:
            if parent in line:
                raise TubercleError(
                    "In `places`, {loop} is a loop.",
                    code="places.loop",
                    loop=" > ".join([*line, parent]),
                )
            line.append(parent)
        return line

    def lifespan(self, place: str) -> tuple[int, int]:
        """The first and last months in which a place, and every place above it, existed."""
        first, last = _ALWAYS
        for each in map(self.details, self.lineage(place)) if self._has_dates else ():
            first = max(first, each.first.first_month) if each.first else first
            last = min(last, each.last.last_month) if each.last else last
        return first, last

    def is_split_off(self, place: str) -> bool:
        """Whether all the places that one was made from go on without it."""
        return not any(self.details(self.canonical(p)).last for p in self.details(place).replaces)

    @cached_property
    def territories(self) -> list[list[str]]:
        """The sets of places that splits and mergers link. Each set's ground never changes."""
        sets: dict[str, set[str]] = {}
        for place, each in self._details.items():
            linked = {place, *map(self.canonical, each.replaces)}
            if len(linked) > 1:
                linked = linked.union(*(sets.get(other, ()) for other in linked))
                sets |= dict.fromkeys(linked, linked)
        return sorted(map(list, {tuple(sorted(each)) for each in sets.values()}))

    def require_disjoint(self, places: list[str]) -> None:
        """Refuse places that would be counted twice if added up."""
        times = Counter(places)
        for place in places:
            holders = (each for each in self.lineage(place) if times[each] > (each == place))
            for holder in holders:
                within = Message(
                    'lies within "{holder}"', code="places.within", holder=Place(self.label(holder))
                )
                raise TubercleError(
                    '"{place}" {how}, so its people would be counted twice.',
                    code="places.overlap",
                    place=Place(self.label(place)),
                    how="is named twice" if holder == place else within,
                )

    def _arrange(self, parents: dict[str, str]) -> None:
        self._parents = parents
        self._children: dict[str, list[str]] = defaultdict(list)
        for child, parent in sorted(parents.items()):
            self._children[parent].append(child)
            self.lineage(child)

    @cached_property
    def _namesakes(self) -> Counter[str]:
        return Counter(fold(self.name_of(place)) for place in self.names)

    @cached_property
    def _has_dates(self) -> bool:
        return any(each.first or each.last for each in self._details.values())
