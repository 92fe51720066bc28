"""Wrap a note without breaking the code in it, which must survive being pasted."""

import re
import textwrap

# "y ~ s(x)", where a backslash escapes the next character.
_DOUBLE_QUOTED = r'(?<!\w)"(?:\\.|[^"\\])*"'
# 'y ~ s(x)'. A quote just after a letter is an apostrophe, and opens nothing.
_SINGLE_QUOTED = r"(?<!\w)'(?:\\.|[^'\\])*'"
# `a column's name`
_BACKQUOTED = r"`[^`]*`"
# (1 | group)
_GROUP_EFFECT = r"\([^()|]* \| [^()]*\)"
# The start of s(x, k=10). Brackets can nest, so `_end_of_call` finds the rest.
_CALL_OPENING = r"(?P<call>\w\()"
# Any of those.
_CODE = re.compile(
    "|".join([_DOUBLE_QUOTED, _SINGLE_QUOTED, _BACKQUOTED, _GROUP_EFFECT, _CALL_OPENING])
)
# Stands for a space while lines are filled. It is a private-use character, so no text has it.
_GLUE = "\ue000"


def wrapped(text: str, width: int) -> str:
    """Fill lines to a width. A formula or a call that is longer gets a line of its own."""
    pieces = []
    done = 0
    code = _CODE.search(text)
    while code:
        end = _end_of_call(text, code.end()) if code.group("call") else code.end()
        pieces.append(text[done : code.start()])
        pieces.append(text[code.start() : end].replace(" ", _GLUE))
        done = end
        code = _CODE.search(text, done)
    pieces.append(text[done:])
    lines = textwrap.fill("".join(pieces), width, break_long_words=False, break_on_hyphens=False)
    return lines.replace(_GLUE, " ")


def _end_of_call(text: str, inside: int) -> int:
    """Return the position after the bracket that closes a call, or `inside` if none does."""
    depth = 1
    for position in range(inside, len(text)):
        if text[position] == "(":
            depth += 1
        elif text[position] == ")":
            depth -= 1
        if depth == 0:
            return position + 1
    return inside
