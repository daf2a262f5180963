"""Unicode normal forms, search keys, and which known name a near miss meant."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, Literal

from pydantic_core import from_json

# The accents of Latin, Greek and Cyrillic. In other scripts a mark makes another letter.
_ACCENTS = dict.fromkeys(range(0x300, 0x370))
# Folding can lengthen a name many times over, past what a database index takes.
_MAX_LENGTH = 254
# Composing joins at most four characters, so anything longer is no password and no name.
_MAX_NORMALIZED_LENGTH = 4 * 1024
MAX_NAME_LENGTH = 100
_INDEX = re.compile(r"(?<=\w)\[[^\[\]]*\]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_PREFIX = re.compile(r"^(is|has|require[ds]?|needs?)?(user|account)?(?=...)")
_SUFFIX = re.compile(r"(?<=...)(required|list)$")
_PLURAL = re.compile(r"(?<=..[^su])s$")
# Below these lengths, other words are too close: `term` to `perm`, `banner` to `banned`.
_ONE_SLIP_IN_NAME, _ONE_SLIP_IN_SYNONYM, _TWO_SLIPS = 4, 7, 10


def normalize(form: Literal["NFC", "NFD", "NFKC", "NFKD"], text: str) -> str:
    """For a stranger's text: a body full of combining marks would take seconds to put in order."""
    return unicodedata.normalize(form, text) if len(text) <= _MAX_NORMALIZED_LENGTH else text


def search_key(text: str | None) -> str | None:
    """One spelling for every letter case and Unicode form, with or without accents."""
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text or "").casefold())
    plain = unicodedata.normalize("NFC", decomposed.translate(_ACCENTS))
    return " ".join(plain.split())[:_MAX_LENGTH] or None


def words_of(name: str) -> list[str]:
    """`requiredRoles[]` has the words `required` and `roles`."""
    plain = _INDEX.sub("", unicodedata.normalize("NFKC", name))
    return [word.lower() for word in _WORD.findall(plain)]


def _forms(name: str) -> tuple[str, ...]:
    """What is left without case, separators and plural; then in any order; then without affixes."""
    words = words_of(name)
    letters = "".join(words)
    bare = _SUFFIX.sub("", _PREFIX.sub("", letters))
    in_order = "".join(sorted(_PLURAL.sub("", word) for word in words))
    return _PLURAL.sub("", letters), in_order, _PLURAL.sub("", bare)


def _is_within(one: str, other: str, slips: int) -> bool:
    """A slip is a letter that is missing, added, wrong, or swapped with the next."""
    if abs(len(one) - len(other)) > slips:
        return False
    if one == other or slips == 0:
        return one == other
    same = 0
    while one[same : same + 1] == other[same : same + 1]:
        same += 1
    one, other = one[same:], other[same:]
    rests = [(one[1:], other), (one, other[1:]), (one[1:], other[1:])]
    if one[:2] == other[1::-1]:
        rests.append((one[2:], other[2:]))
    return any(_is_within(*rest, slips - 1) for rest in rests)


class Spellings:
    """Known names, each with its synonyms. Of two that fit equally well, the first wins."""

    def __init__(self, synonyms: Mapping[str, Iterable[str]], *, max_slips: int = 2) -> None:
        self._names: dict[str, str] = {}
        self._slips: dict[str, int] = {}
        self._max_slips = max_slips
        for name in synonyms:
            self._add(_forms(name), name, _ONE_SLIP_IN_NAME)
        for name, others in synonyms.items():
            for other in others:
                self._add(_forms(other)[:2], name, _ONE_SLIP_IN_SYNONYM)
        self._letters = {form: frozenset(form) for form, slips in self._slips.items() if slips}
        self._remembered = lru_cache(maxsize=1000)(self._search)

    def _add(self, forms: Iterable[str], name: str, one_slip_from: int) -> None:
        for form in forms:
            self._names.setdefault(form, name)
            self._slips.setdefault(form, (len(form) >= one_slip_from) + (len(form) >= _TWO_SLIPS))

    def meant_by(self, given: str) -> str | None:
        return self._remembered(given) if len(given) <= MAX_NAME_LENGTH else None

    def _search(self, given: str) -> str | None:
        forms = dict.fromkeys(_forms(given))
        for form in forms:
            if form in self._names:
                return self._names[form]
        for slips in range(1, self._max_slips + 1):
            for form in forms:
                letters = frozenset(form)
                for known, its_letters in self._letters.items():
                    # Lengths and letters first, since a stranger can send thousands of names.
                    if (
                        abs(len(known) - len(form)) <= slips <= self._slips[known]
                        and (slips == 1 or known[0] == form[:1])
                        and len(its_letters - letters) <= slips
                        and _is_within(form, known, slips)
                    ):
                        return self._names[known]
        return None


compact_json = json.JSONEncoder(separators=(",", ":")).encode


def parse_json(text: bytes) -> Any:
    """As `json.loads`, but quicker."""
    try:
        return from_json(text)
    except ValueError:
        # The quick one is the stricter one, as with half of a surrogate pair.
        return json.loads(text)
