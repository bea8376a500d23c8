"""Spelling out what a stream's encoding lacks, as in a file that Windows redirects to, so that no sign is lost."""

import codecs
import re
import unicodedata

SPELL_OUT = "mccbench.spell_out"  # the name of the codecs' error handler

_SIGNS = {
    **dict.fromkeys("\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{EN DASH}", "-"),
    **dict.fromkeys("\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}", "'"),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("·\N{ASTERISK OPERATOR}", "*"),
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MICRO SIGN}": "u",
    "—": "--",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "⪰": ">=",
    "≠": "!=",
    "≈": "~",
    "→": "->",
    "←": "<-",
    "∞": "inf",
    "√": "sqrt",
    "°": " deg",
    "†": "^H",
    "‖": "||",
    "½": "1/2",
    "…": "...",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


def as_encodable(text: str, encoding: str | None) -> str:
    """As a stream of this encoding will show it."""
    return text if text.isascii() or not encoding else text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, place = error.object, error.start
    spelt = _in_ascii(text[place])
    starts_exponent = _is_raised(text[place]) and not (place and _is_raised(text[place - 1]))
    return f"^{spelt}" if starts_exponent else spelt, place + 1


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _in_ascii(character: str) -> str:
    """An escape such as \\u4e2d where there is no spelling, so that two names stay distinct."""
    if character in _SIGNS:
        return _SIGNS[character]
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return name.lower() if greek[1] == "SMALL" else name.title()
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        return "".join(map(_in_ascii, plain))
    return character.encode("ascii", "backslashreplace").decode()


codecs.register_error(SPELL_OUT, _spell_out)
