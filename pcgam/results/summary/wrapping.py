"""Wrap a note without breaking the code in it, which must survive being pasted."""

import re
import textwrap

_DOUBLE_QUOTED = r'(?<!\w)"(?:\\.|[^"\\])*"'
_SINGLE_QUOTED = r"(?<!\w)'(?:\\.|[^'\\])*'"
_BACKQUOTED = r"`[^`]*`"
_GROUP_EFFECT = r"\([^()|]* \| [^()]*\)"
_CALL_OPENING = r"\w\("
_CODE = re.compile(
    "|".join([_DOUBLE_QUOTED, _SINGLE_QUOTED, _BACKQUOTED, _GROUP_EFFECT, _CALL_OPENING])
)
# Stands for a space while lines are filled. It is a private-use character, so no text has it.
_GLUE = "\ue000"


def wrapped(text: str, width: int) -> str:
    """Fill lines to a width. A formula or a call that is longer gets a line of its own."""
    pieces = []
    done = 0
    while found := _CODE.search(text, done):
        end = _end_of_call(text, found.end()) if found.group().endswith("(") else found.end()
        pieces.append(text[done : found.start()])
        pieces.append(text[found.start() : end].replace(" ", _GLUE))
        done = end
    pieces.append(text[done:])
    lines = textwrap.fill("".join(pieces), width, break_long_words=False, break_on_hyphens=False)
    return lines.replace(_GLUE, " ")


def _end_of_call(text: str, inside: int) -> int:
    depth = 1
    for position in range(inside, len(text)):
        depth += {"(": 1, ")": -1}.get(text[position], 0)
        if depth == 0:
            return position + 1
    return inside
