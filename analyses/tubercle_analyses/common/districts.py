"""The districts that a model of a country is divided into, unless its spec names them."""

from collections.abc import Iterator

from tubercle.plugin import Places


def lowest_places(places: Places, nation: str, with_data: set[str]) -> tuple[list[str], list[str]]:
    """Go down from the nation as far as there is data. Also return any with data outside it."""
    divided = {above for place in with_data for above in places.lineage(place)[1:]}

    def lowest(place: str) -> Iterator[str]:
        if place not in divided:
            yield place
        for child in places.children(place) if place in divided else ():
            yield from lowest(child)

    # With no hierarchy loaded, every other place is taken to be in the country.
    tops = {places.lineage(place)[-1] for place in places.names} - {places.lineage(nation)[-1]}
    found = sorted(each for top in places.children(nation) or tops for each in lowest(top))
    return found, sorted(tops & with_data) if places.children(nation) else []
