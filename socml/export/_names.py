"""The name of an export, which begins each of its files, types, functions and macros."""

import re

from socml.export._declarations import without_comments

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


def named_files(files: dict[str, str], name: str) -> dict[str, str]:
    """An export's files under its name. A private word that the name would spell again gets a suffix."""
    code = {file: text for file, text in files.items() if file.endswith((".c", ".h"))}
    words = set(re.findall(r"\w+", without_comments("".join(code.values()))))
    prefixed = {word for word in words if _PLACEHOLDER.match(word)}
    for word in {renamed(word, name) for word in prefixed} & (words - prefixed):
        code = {file: re.sub(rf"\b{word}\b", f"{word}_", text) for file, text in code.items()}
    return {renamed(file, name): renamed(text, name) for file, text in (files | code).items()}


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
