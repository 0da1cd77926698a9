"""Split DSS text into lines and parameters as OpenDSS's parser does, and join them again."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cosim.errors import InputError
from cosim.io.text import MAX_SHOWN_TEXT

_CLOSERS = {'"': '"', "(": ")", "[": "]", "{": "}", "'": "'"}
_BARE = r"(?:[^ \t,=!/]++|/(?!/))*+"
_QUOTED = r""""[^"]*+"?|\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?|'[^']*+'?"""
# After `name=(value)` OpenDSS takes a comma only if it follows at once: a later one is an empty parameter.
_PARAMETER = re.compile(
    rf"""(?!!|//|$)(?P<first>(?>{_QUOTED}|{_BARE}))[ \t]*+
    (?:=[ \t]*+(?:(?P<quoted>{_QUOTED})|(?P<bare>{_BARE})[ \t]*+)[,=]?|,?)[ \t]*+""",
    re.VERBOSE,
)
_NEEDS_QUOTES = re.compile(r"""^["'(\[{]|[ \t,=!]|//|^$""")
_PLAIN_NEW = re.compile(
    r"""[ \t]*+(?P<command>(?i:new)[ \t]++(?i:object=)?(?P<kind>\w++)\.(?P<name>[\w.-]++)(?![^ \t])
    (?:[^@!/"'(\[{]++|(?<=[ \t=,])(?:\([^=@)]*+\)|\[[^=@\]]*+\]|"[^=@"]*+"))*+)(?:!.*|//.*)?""",
    re.VERBOSE | re.ASCII,
)
# Padding, page breaks, DOS end-of-file marks, no-break spaces, and the byte-order marks of joined files.
_ODD_SPACES = re.compile("[\x00-\x08\x0b-\x1f\x85\xa0\u2028\u2029\ufeff]")
# OpenDSS reads a no-break space as a letter. Between plain separators it is part of a name, not a slip.
_NAME_PART = r"""(?!//)[^\s,=!"'()\[\]{}]+"""
_SPACED_NAME = re.compile(
    rf"{_QUOTED}|(?<=[ \t=])(?P<name>(?=\d*[^\W\d]){_NAME_PART}(?:\xa0{_NAME_PART})+)(?=,|$|[ \t]++(?!=))"
)


class Parameter(NamedTuple):
    """`name=value`, or a value alone. Quotes matter: OpenDSS does arithmetic only inside them."""

    name: str
    value: str
    quote: str = ""


class PlainNew(NamedTuple):
    """A `new` with no variable, and no file in an array: the bulk of any feeder."""

    command: str  # without its comment
    kind: str  # in lower case
    name: str


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line outside block comments, after its number from 1.

    A block takes whole lines, from a leading /* to the next */.
    """
    if "\xa0" in text:
        text = "\n".join(_SPACED_NAME.sub(_quoted_name, line.strip()) for line in text.split("\n"))
    in_block = False
    for number, line in enumerate(_ODD_SPACES.sub(" ", text).split("\n"), 1):
        line = line.strip(" \t")
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif line:
            yield number, line


def _quoted_name(match: re.Match[str]) -> str:
    return f'"{match[0]}"' if match["name"] else match[0]


def split(line: str) -> list[Parameter]:
    """The parameters up to a comment or the first empty value, which is where OpenDSS stops reading."""
    parameters = []
    position = len(line) - len(line.lstrip(" \t"))
    while match := _PARAMETER.match(line, position):
        first, quoted, bare = match.groups()
        second = quoted or bare
        if second is None:
            name = ""
            value, quote = _unquote(first)
        else:
            name, _ = _unquote(first)
            value, quote = _unquote(second)
        if not value:
            break
        parameters.append(Parameter(name, value, quote))
        position = match.end()
    return parameters


def plain_new(line: str) -> PlainNew | None:
    """The line as a plain `new`, which is far quicker to tell than to `split`; None if it is anything else."""
    match = _PLAIN_NEW.fullmatch(line)
    if match is None:
        return None
    return PlainNew(match["command"].rstrip(" \t"), match["kind"].lower(), match["name"])


def join(parameters: Iterable[Parameter]) -> str:
    """A line that OpenDSS splits into exactly these parameters."""
    return " ".join(
        f"{enclose(name)}={enclose(value, quote)}" if name else enclose(value, quote)
        for name, value, quote in parameters
    )


def enclose(text: str, quote: str = "") -> str:
    """`text` as one token: in `quote` if that can hold it, and bare if no quote is asked for or needed."""
    if not quote and not _NEEDS_QUOTES.search(text):
        return text
    for opener in (*quote, *_CLOSERS):
        if _CLOSERS[opener] not in text:
            return opener + text + _CLOSERS[opener]
    raise InputError(
        f"OpenDSS can't read {text[:MAX_SHOWN_TEXT]}, which has every kind of quote. Take one kind out."
    )


def _unquote(token: str) -> tuple[str, str]:
    """A token's text, and the quote that opens it, if any."""
    opener = token[:1]
    if opener not in _CLOSERS:
        return token, ""
    return token[1:].removesuffix(_CLOSERS[opener]), opener
