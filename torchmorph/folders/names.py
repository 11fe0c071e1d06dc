"""Finds how two sets of file names correspond, from what they have in common and with no knowledge of their words."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

Key: TypeAlias = tuple[str, ...]

_PARTS = re.compile(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+")
_MOST_DROPPED = 3  # parts at either end of a name


def parts_of(name: str) -> Key:
    """Words and numbers. Separators, letter case and leading zeros do not count."""
    return tuple(part.lstrip("0") or "0" if part.isdigit() else part.casefold() for part in _PARTS.findall(name))


def natural_order(name: str) -> list[tuple[int, str]]:
    """As a key for sorting, it puts 2 before 10."""
    return [(len(part) if part.isdigit() else 0, part) for part in parts_of(name)]


def _without_affixes(names: Sequence[str]) -> list[str]:
    """Without the letters with which all of them start, and end."""
    for _ in range(2):
        columns = itertools.takewhile(lambda x: len(set(x)) == 1 and not x[0].isdigit(), zip(*names, strict=False))
        count = len(list(columns))
        names = [name[count:][::-1] for name in names]
    return list(names)


def _varying(keys: Sequence[Key]) -> list[Key]:
    """Without the words that all have."""
    shared = {word for word in set.intersection(*map(set, keys)) if not word.isdigit()}
    return [tuple(part for part in key if part not in shared) for key in keys]


def _views(names: Sequence[str]) -> Iterator[tuple[Key, ...]]:
    """The ways to take a stretch of each name for the scene that it shows, the fullest first."""
    whole = [parts_of(name) for name in names]
    numbers = [tuple(part for part in key if part.isdigit()) for key in whole]
    ends = range(_MOST_DROPPED + 1)
    stretches = [slice(i, -j or None) for i, j in sorted(itertools.product(ends, ends), key=sum)]
    stretches += [slice(i, i + n) for n in (3, 2, 1) for i in ends] + [slice(-n, None) for n in (3, 2, 1)]
    forms = whole, _varying(whole), [parts_of(name) for name in _without_affixes(names)], numbers
    yield from dict.fromkeys(tuple(key[stretch] for key in keys) for stretch in stretches for keys in forms)


def correspondence(many: Sequence[str], ones: Sequence[str]) -> dict[int, int]:
    """For the number of each of `many` that has a partner, the number of that. One may be the partner of several.

    Of all views of the two sets, those win by which the most of `ones` are told apart and found. Under half is chance.
    """
    if len(ones) == 1:
        return dict.fromkeys(range(len(many)), 0)
    ours = [(view, collections.Counter(view)) for view in _views(many)]
    best: tuple[tuple[int, ...], dict[int, int]] = (0,), {}
    for view in _views(ones):
        counts = collections.Counter(view)
        numbers = {key: number for number, key in enumerate(view) if key and counts[key] == 1}
        for keys, found in ours if len(numbers) >= best[0][0] else ():
            common = numbers.keys() & found.keys()
            if len(common) < max(best[0][0], len(ones) / 2, 2):
                continue
            score = len(common), sum(found[key] for key in common), sum(map(len, common))
            if score > best[0]:
                best = score, {i: numbers[key] for i, key in enumerate(keys) if key in numbers}
    return best[1]


def divisions(names: Sequence[str], most: int = 8) -> Iterator[tuple[list[int], list[int]]]:
    """Ways to split the names of one folder in two: those that have a word, and the others."""
    words = [{part for part in parts_of(name) if not part.isdigit()} for name in names]
    counts = collections.Counter(word for each in words for word in sorted(each))
    seen = set()
    for word in sorted(counts, key=lambda x: -min(counts[x], len(names) - counts[x]))[:most]:
        having = [i for i, each in enumerate(words) if word in each]
        others = [i for i, each in enumerate(words) if word not in each]
        if others and tuple(having) not in seen:
            seen |= {tuple(having), tuple(others)}
            yield having, others
