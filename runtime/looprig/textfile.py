"""Text files as editors and spreadsheets save them."""

import codecs
import locale
import re
from contextlib import suppress
from pathlib import Path

from looprig.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGE = "cp1252"
UNKNOWN_CODE_PAGE = "this is neither UTF-8 nor Western European text; save the file as UTF-8"
_STRAY_BYTES = "looprig-stray-bytes"
_CROWDED_STRAY = re.compile("[\udc80-\udcff][^\0-\x7f]|[^\0-\x7f][\udc80-\udcff]")
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")
# What other code pages come out as, in ours.
_UNLIKE_WESTERN_TEXT = re.compile(
    r"""[\x80-\x9f¡¢¤¥¦¨¬¯¶¸ƒ†‡ˆ˜]          # a sign that no name or unit has
    | [À-ÿ]{3}                              # a crowd of accents
    | ["'] [^"'A-Za-z]*                     # in quotes, accents and no plain letter
      [À-ÄÆ-ÖØ-öø-ÿ] [^"'A-Za-z]* ["']
    | \bø[CF]\b                             # the degree sign of DOS
    """,
    re.VERBOSE,
)
_BEFORE_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#])*""")


def _stray_byte(error: UnicodeError) -> tuple[str | bytes, int]:
    """Read an invalid byte as Windows-1252, or as Latin-1 for the five that are unassigned."""
    assert isinstance(error, UnicodeDecodeError | UnicodeEncodeError)
    stray = error.object[error.start : error.start + 1]
    if isinstance(stray, str):
        return stray.encode("latin-1"), error.start + 1
    return stray.decode(CODE_PAGE, "ignore") or stray.decode("latin-1"), error.start + 1


codecs.register_error(_STRAY_BYTES, _stray_byte)


def errors_for(encoding: str, otherwise: str = "strict") -> str:
    """The ``errors`` to go with an encoding that ``detect_encoding`` gave."""
    return _STRAY_BYTES if encoding in ("utf-8", "utf-8-sig", CODE_PAGE) else otherwise


def detect_encoding(data: bytes) -> str:
    """The codec for these bytes: by their mark, else UTF-16, UTF-8 or the Western code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        # Some pairs of an East Asian code page pass for UTF-8, but not those beside them.
        text = data.decode(errors="surrogateescape")
        if _CROWDED_STRAY.search(text) or not _DECODED.search(text):
            return CODE_PAGE
    return "utf-8"


def looks_western(text: str) -> bool:
    """Whether ``CODE_PAGE`` was likely the right one to read this in."""
    return not _UNLIKE_WESTERN_TEXT.search(text)


def own_code_page(data: bytes) -> str | None:
    """This machine's encoding, if it fits these bytes. Most files are read where saved."""
    try:
        data.decode(locale.getencoding())
    except UnicodeDecodeError:
        return None
    return locale.getencoding()


def read_text(path: Path, max_bytes: int) -> tuple[str, str]:
    """A rig file's text, with its line ends as they are, and its encoding."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {_cause_of(error, path)}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")
    encoding = detect_encoding(data)
    try:
        text = data.decode(encoding, errors_for(encoding))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {encoding} text; save it as UTF-8") from error
    if encoding != CODE_PAGE or not (place := _first_unlike_western_text(text)):
        return text, encoding
    if own := own_code_page(data):
        return data.decode(own), own
    raise InputError(f"{path}: {place}: {UNKNOWN_CODE_PAGE}")


def _cause_of(error: OSError, path: Path) -> str | None:
    """The system's own words, but for a folder that was given in place of a rig file."""
    with suppress(OSError):
        if (stored := path / "rig.toml").is_file() and (path / "samples.npy").is_file():
            return (
                f"it is a run folder, not a rig file; the rig that it ran is {stored}, "
                "and `looprig view` or `looprig report` shows the run"
            )
        if path.is_dir():
            return "it is a folder; give a rig file, such as one that `looprig new` writes"
    return error.strerror


def line_for_message(number: int, line: str) -> str:
    """Cut short, and with nothing that a terminal would act on."""
    shown = "".join(c if c.isprintable() else "?" for c in line[:100])
    return f"line {number}: {shown}"


def _first_unlike_western_text(text: str) -> str:
    """Its line, if there is one. Comments do no harm, and do not count."""
    for number, line in enumerate(re.split("\r\n|\r|\n", text), 1):
        keys = _BEFORE_COMMENT.match(line)
        if keys and not looks_western(keys[0]):
            return line_for_message(number, keys[0].strip())
    return ""
