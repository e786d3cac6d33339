"""Spells out the symbols that a console's encoding lacks, so that ε reads "epsilon" and not "?"."""

import re
import unicodedata

_SPELLINGS = {
    "→": "->",
    "▲": "(!)",
    "★": "*",
    "·": "*",
    "×": "x",
    "÷": "/",
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "∞": "inf",
    "√": "sqrt",
    "∂": "d",
    "²": "^2",
    "⁻": "^-",
    "½": "1/2",
    "°": " deg",
    "’": "'",
    "€": "EUR",
    "£": "GBP",
    "━": "-",  # the progress bar
}


def spelled(text: str, encoding: str) -> str:
    """The text in characters that the encoding has."""
    return text if _fits(text, encoding) else "".join(_spell(char, encoding) for char in text)


def spelled_in_columns(text: str, encoding: str) -> str:
    """The same for text that is already laid out: the gaps between columns give up the room that a spelling takes."""
    if _fits(text, encoding):
        return text
    pieces, excess = [], 0
    for piece in re.split(r"( +\|| {2,}|\n)", text):
        if piece == "\n":
            new, excess = piece, 0
        elif piece.strip(" ") in ("", "|"):
            new = piece[min(excess, len(piece) - 1) :]
            excess -= len(piece) - len(new)
        else:
            new = spelled(piece, encoding)
            excess += len(new) - len(piece)
        pieces.append(new)
    return "".join(pieces)


def _spell(char: str, encoding: str) -> str:
    if _fits(char, encoding):
        return char
    if char in _SPELLINGS:
        return _SPELLINGS[char]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.capitalize()
    # Accents fall away, and … becomes three dots.
    plain = unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
    return plain or ascii(char)[1:-1]


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True
