"""From a text file's bytes to UTF-8."""

import codecs
import re
from pathlib import Path

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError, first_line

_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"),
         (codecs.BOM_UTF16_BE, "utf-16"))  # fmt: skip
_REPLACED = {"\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}  # they do not break, or do not show
# These have the same byte in the Western, the Central European and the Turkish code page.
_SAFE = "äöüßáéíóúâîôçëÄÖÜÁÉÍÓÚÂÎÔÇË"
_WESTERN = _SAFE + "àèìòùêûïãõñåøæÀÈÑÅØÆ"
_SIGNS = "°µ\u00a0\u00b2\u00ba\u2013\u2019"
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")


def as_utf8(path: Path, encoding: str | None) -> bytes:
    """The file's text with plain line ends and spaces. It stays bytes, which take a quarter of the memory."""
    try:
        raw = path.read_bytes()
        encoding = encoding or next((name for mark, name in _BOMS if raw.startswith(mark)), None)
        if not encoding and raw[:200].count(0) > len(raw[:200]) / 5:
            encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
        if encoding or not _is_utf8(raw):
            raw = raw.decode(encoding or _legacy_encoding(path, raw)).encode()
    except (OSError, UnicodeError, LookupError) as error:
        raise ClimbridgeError(
            f"{path}: cannot be read ({first_line(error)}). Save it as UTF-8, or set csv.encoding."
        ) from None
    if (at := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, at) + 1
        raise ClimbridgeError(
            f"{path}, line {line}: holds a zero byte, as a binary or damaged file does. Save it as CSV."
        )
    for character, replacement in _REPLACED.items():
        if character.encode()[:1] in raw:  # a search for one byte is many times quicker
            raw = raw.replace(character.encode(), replacement.encode())
    if b"\r" not in raw:
        return raw
    ends_lines_alone = re.search(rb"\r[^\r\n]", raw[:1_000_000])  # as on an old Mac
    return re.sub(rb"\r+\n|\r", b"\n", raw) if ends_lines_alone else raw.translate(None, b"\r")


def _is_utf8(raw: bytes) -> bool:
    if raw.isascii():
        return True
    decoder, size = codecs.getincrementaldecoder("utf-8")(), 2**22
    try:
        for start in range(0, len(raw), size):
            decoder.decode(raw[start : start + size], final=start + size >= len(raw))
    except UnicodeDecodeError:
        return False
    return True


def _legacy_encoding(path: Path, raw: bytes) -> str:
    """Windows-1252 if every word then looks Western. A few names are too little to tell other code pages apart."""
    lines = [line for line in raw[:20_000_000].splitlines() if not line.isascii()] or [raw[-1_000_000:]]
    words = list(dict.fromkeys(word for line in lines[:: 1 + len(lines) // 20_000] for word in _WORD.findall(line)))
    western = [word.decode("cp1252", "replace") for word in words]
    if all(map(_looks_western, western)):
        if unsure := [word for word in western if any(not c.isascii() and c not in _SAFE + _SIGNS for c in word)]:
            warn(
                f"Encoding assumed: {path} is not UTF-8, and was read as Windows-1252: {', '.join(unsure[:5])}. "
                "If that is wrong, set csv.encoding."
            )
        return "cp1252"

    import charset_normalizer

    guesses = [match.encoding for match in charset_normalizer.from_bytes(b" ".join(words))][:4]
    readings = ", ".join(f"{name} ({b' '.join(words[:3]).decode(name, 'replace')})" for name in guesses)
    raise ClimbridgeError(
        f"{path}: is not UTF-8, and its code page is uncertain. Save it as UTF-8, or set csv.encoding"
        + (f", perhaps to {readings}." if readings else ", as in cp1250, cp1251, cp850, mac_roman, shift_jis or gbk.")
    )


def _looks_western(word: str) -> bool:
    letters = "".join(c for c in word if c not in _SIGNS)
    accented = [c for c in letters if not c.isascii()]
    usual_case = letters.isupper() or not any(c.isupper() and not c.isascii() for c in letters[1:])
    few = len(accented) <= max(1, len(letters) // 2)
    return usual_case and few and all(c in _WESTERN for c in accented)
