"""The name of an export, which begins each of its files, types, functions and macros."""

import re

from socml.export._runtime import read_runtime, without_comments

_LONGEST_NAME = 48
_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long register restrict return short signed sizeof static struct switch typedef union unsigned void "
    "volatile while"
)
# On the include path, a header of one of these names would hide the C library's.
_LIBRARY_HEADERS = (
    "alloca assert complex ctype endian errno fcntl features fenv float inttypes io iso646 limits locale "
    "math newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time unistd "
    "wchar wctype"
)
_PLACEHOLDER = re.compile(r"\b(gauge|GAUGE)(?=_|\.[ch]\b)")


def renamed(text: str, name: str) -> str:
    return _PLACEHOLDER.sub(lambda found: name if found[1].islower() else name.upper(), text)


def _clashes(name: str) -> set[str]:
    """The runtime's own words that this name would spell a second time."""
    code = "".join(text for kind in ("auto", "ekf") for text in read_runtime(kind).values())
    words = set(re.findall(r"(?<![\w.>])\w+", without_comments(code)))
    prefixed = {word for word in words if _PLACEHOLDER.match(word)}
    return {renamed(word, name) for word in prefixed} & (words - prefixed)


def check_name(name: object) -> None:
    cure = "Choose another, such as cell or main_pack."
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            f"The name {name!r} is no C identifier that a program may use: a letter, then letters, digits "
            f"and underscores. {cure}"
        )
    if len(name) > _LONGEST_NAME:
        raise ValueError(f"The name has {len(name)} characters, and the most is {_LONGEST_NAME}. {cure}")
    if name in _KEYWORDS.split():
        raise ValueError(f"The name {name!r} is a keyword of C, and so no C identifier. {cure}")
    if name.lower() in _LIBRARY_HEADERS.split():
        raise ValueError(f"The name {name!r} would hide the C library's {name.lower()}.h. {cure}")
    if clashes := _clashes(name):
        raise ValueError(f"The name {name!r} would make {min(clashes)}, which the runtime uses. {cure}")
