"""The contents of an FPGA's memory: `$readmemh`, Xilinx `.coe` and Intel `.mif` files.

All three hold a list of words. Those that jaxdtaf writes start with a comment that states what the
words are, so they read back with no option.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdtaf.codes import distance
from jaxdtaf.errors import InputError
from jaxdtaf.io.chips import FULL_TURN
from jaxdtaf.io.contents import Contents, as_stated, has_statement, join_iq, stated_in, statement
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.options import FLAG, WORD_OPTIONS, Options
from jaxdtaf.io.tables.cells import MAX_CELLS, decode

SAMPLE_BITS, MAX_WORD_BITS = 16, 64  # of I and of Q in a word that has both; and of any word
SAME_CODE = 0.03  # the distance within which swapping I and Q only turns a code, as a binary one
LONG_WORD = 4  # digits, from which words of only 0 and 1 are binary whatever they stand for
# How complex taps lie among FIR Compiler's real coefficients (PG149, "Filter Coefficient Data").
COEFFICIENT_SETS = {
    "real": "one real set",
    "apart": "a set of I and then a set of Q",
    "interleaved": "one set of I and Q in turn",
}
_KINDS = {"mem": "a $readmemh file", "coe": "a Xilinx .coe file", "mif": "a .mif file"}
_DIGIT_BITS = {2: 1, 8: 3, 16: 4}
_MIF_RADIXES = {"BIN": 2, "OCT": 8, "DEC": 10, "UNS": 10, "HEX": 16}
_VERILOG_COMMENT = r"/\*[^*]*+(?:\*(?!/)[^*]*+)*+(?:\*/|\Z)|//.*"
_MIF_CONTENT = re.compile(r"\bCONTENT\s++BEGIN\b", re.IGNORECASE)
_COE_COMMENT = re.compile(
    r";(?![-+ \t0-9a-f]*+,[-+ \t0-9a-f,;]*+\r?$).*", re.IGNORECASE | re.MULTILINE
)
_COE_VECTOR = re.compile(r"\b(memory_initialization_vector|coefdata)\s*+=", re.IGNORECASE)


class Words(NamedTuple):
    """A memory's words as they are written.

    Attributes:
        width: Their bits, if the file shows it.
        is_binary: Whether they are for `$readmemb`.
        unused: The words that a full listing stops short of, which may be no part of the code.
    """

    values: list[Any]
    width: int | None
    is_binary: bool = False
    unused: int = 0


def memory_format(text: str) -> str | None:
    """The format that the start of a text shows, if it is a `.coe` or a `.mif` file's."""
    return "coe" if _COE_VECTOR.search(text) else "mif" if _MIF_CONTENT.search(text) else None


def read_memory(path: Path, options: Options, *, format: str) -> Contents:
    """The words of a file as phase indices, as I and Q, or as real samples."""
    kind = _KINDS[format]
    options.forbid(kind, "variable")
    text = decode(path)
    with parsing(path, kind):
        facts = stated_in(text)
        if format == "mem":
            limit = options.phases or (options.word_bits and 2**options.word_bits)
            words = _readmem_words(text, limit=limit)
            kind = "a $readmemb file" if words.is_binary else kind
        else:
            words = _coe_words(text) if format == "coe" else _mif_words(text)
        if not words.values:
            raise ValueError("it has no words")
        if facts:
            return _ours(path, kind, words, facts, options)
        found = _foreign(path, kind, _without_padding(words, options), options)
    if not words.unused or options.length:
        return found
    depth = len(words.values)
    return found.noting(
        f"It lists {depth - words.unused} words and has a DEPTH of {depth}, so the rest were taken "
        f"for 0. If they are no part of the code, give its length with {FLAG['length']}."
    )


def full_scale(bits: int) -> int:
    """The whole number that stands for 1 in a signed sample of so many bits."""
    return max(1, 2 ** (bits - 1) - 1)


def to_memory(values: np.ndarray, format: str, facts: dict[str, Any]) -> bytes:
    """A hex word a line, code after code: an index, or I and Q as the facts lay them out."""
    if phases := facts.get("phases"):
        width, numbers = facts.get("word_bits") or (phases - 1).bit_length(), values.ravel()
    else:
        bits = facts.get("word_bits") or SAMPLE_BITS
        parts = np.rint(values.ravel().view(float) * full_scale(bits)).astype(np.int64)
        parts += 2 ** (bits - 1) if facts.get("offset_binary") else 0
        width, numbers = bits, (parts % 2**bits).astype(object)
        if not facts.get("interleaved"):
            upper, lower = numbers.reshape(-1, 2).T[:: -1 if facts.get("i_half") == "lower" else 1]
            width, numbers = 2 * bits, upper << bits | lower
    words = [f"{number:0{-(-width // 4)}X}" for number in numbers.tolist()]
    if format == "mem":
        lines = [f"// {statement(facts)}", *words]
    elif format == "coe":
        lines = [f"; {statement(facts)}", "memory_initialization_radix=16;"]
        lines += ["memory_initialization_vector=", ",\n".join(words) + ";"]
    else:
        lines = [f"-- {statement(facts)}", f"DEPTH = {len(words)};", f"WIDTH = {width};"]
        lines += ["ADDRESS_RADIX = UNS;", "DATA_RADIX = HEX;", "CONTENT", "BEGIN"]
        lines += [*(f"{address} : {word};" for address, word in enumerate(words)), "END;"]
    return ("\n".join(lines) + "\n").encode()


def coefficient_layout(taps: np.ndarray, interleaved: bool) -> str:
    """The key of `COEFFICIENT_SETS` for these rounded taps."""
    return "interleaved" if interleaved else "apart" if taps.imag.any() else "real"


def to_coefdata(taps: np.ndarray, facts: dict[str, Any]) -> bytes:
    """Signed whole numbers for Xilinx's FIR Compiler, which takes one set after the other."""
    bits = facts.get("word_bits") or SAMPLE_BITS
    rows = np.round(np.atleast_2d(taps) * full_scale(bits))
    layout = coefficient_layout(rows, bool(facts.get("interleaved")))
    parts = [rows.real] if layout == "real" else [rows.real, rows.imag]
    numbers = np.stack(parts, axis=-1 if layout == "interleaved" else 1).astype(np.int64)
    sets = len(rows) * (1 + (layout == "apart"))
    lines = [
        f"; {statement(facts | {'coefdata': layout})}",
        f"; Coefficient sets {sets}, taps {rows.shape[1]}, signed width {bits}",
        f"; Each filter has {COEFFICIENT_SETS[layout]}.",
        "radix=10;",
        "coefdata=",
        ",\n".join(map(str, numbers.ravel().tolist())) + ";",
    ]
    return ("\n".join(lines) + "\n").encode()


def _coefficients(kind: str, words: Words, facts: dict[str, Any]) -> Contents:
    """The taps that `to_coefdata` wrote."""
    numbers, layout = np.array(words.values, float), facts["coefdata"]
    if layout not in tuple(COEFFICIENT_SETS):
        raise ValueError(f"it states the unknown layout {layout!r:.30}")
    if layout == "apart":
        taps = join_iq(*numbers.reshape(facts.get("codes", 1), 2, -1).swapaxes(0, 1))
    else:
        taps = numbers + 0j if layout == "real" else join_iq(*numbers.reshape(-1, 2).T)
    return as_stated(taps, f"{kind} with {COEFFICIENT_SETS[layout]}", facts)


def _ours(path: Path, kind: str, words: Words, facts: dict[str, Any], options: Options) -> Contents:
    """The words of a file that states their layout, which no option may contradict."""
    if "phases" in facts:
        return as_stated(np.array(words.values, float), kind, facts)
    usual = {"word_bits": SAMPLE_BITS, "i_half": "upper"}
    layout = {name: facts.get(name, usual.get(name, False)) for name in WORD_OPTIONS}
    for name, stated in layout.items():
        if getattr(options, name) not in (None, stated):
            options.forbid(f"{path}, which states another layout of its words", name)
    if "coefdata" in facts:
        return _coefficients(kind, words, facts)
    options = replace(options, **layout)
    if not options.interleaved:
        return _packed(path, kind, words, options, facts)
    parts = _signed(path, words.values, options.word_bits, options)
    return as_stated(join_iq(*parts.reshape(-1, 2).T), f"{kind} of I and Q in turn", facts)


def _foreign(path: Path, kind: str, words: Words, options: Options) -> Contents:
    """The words of a file that does not say what they are."""
    if options.phases or options.phase_unit in ("index", *FULL_TURN):
        options.forbid("phases", "i_half")
        return as_stated(np.array(words.values, float), kind, {})
    if options.quadrature is not None or options.interleaved:
        options.forbid("words that each hold only I or Q", "i_half")
    elif options.i_half:
        bits = options.word_bits or (words.width or 2 * SAMPLE_BITS) // 2 or 1
        return _packed(path, kind, words, replace(options, word_bits=bits), {})
    elif _is_packed(words, options.word_bits or SAMPLE_BITS, options):
        found = _packed(path, kind, words, options, {})
        samples = found.values
        if options.word_bits or not samples.any() or distance(samples, samples.conj()) < SAME_CODE:
            return found
        return found.noting(
            "I was taken from the upper half of each word. AMD's cores have it in the lower half, "
            f"which mirrors the spectrum; say which with {FLAG['i_half']}, as in --i-half lower."
        )
    return _real(path, kind, words, options)


def _packed(
    path: Path, kind: str, words: Words, options: Options, facts: dict[str, Any]
) -> Contents:
    """The samples of words that have I in one half and Q in the other."""
    bits = options.word_bits or SAMPLE_BITS
    halves = zip(*(divmod(word, 2**bits) for word in words.values), strict=True)
    upper, lower = (_signed(path, half, bits, options) for half in halves)
    facts = {"scale": full_scale(bits)} | facts
    if options.i_half == "lower":
        return as_stated(join_iq(lower, upper), f"{kind} of Q above I", facts)
    return as_stated(join_iq(upper, lower), f"{kind} of I above Q", facts)


def _without_padding(words: Words, options: Options) -> Words:
    """Without words of 0 after a stated number of chips, which as phases or bits would be chips."""
    if options.length is None:
        return words
    size = round(options.length * (options.samples_per_chip or 1)) * (1 + bool(options.interleaved))
    used = max((place + 1 for place, word in enumerate(words.values) if word), default=1)
    is_stacked = options.row is not None or options.layout
    rows = max(-(-used // size), (options.row or 0) + 1) if is_stacked else 1
    return words._replace(values=words.values[: rows * size]) if used <= rows * size else words


def _is_packed(words: Words, bits: int, options: Options) -> bool:
    """Whether each word has I and Q in so many bits each. Decimals do not show their width."""
    if words.width is None:
        are_whole = all(isinstance(word, int) for word in words.values)
        return bool(options.word_bits) and are_whole and max(words.values) >= 2**bits
    # Small numbers in a wide word have only their sign in its upper half.
    is_narrow = all((word + 2 ** (bits - 1)) % 4**bits < 2**bits for word in words.values)
    # Hex digits may show up to three bits more than a word has.
    return 0 <= words.width - 2 * bits < (4 if options.word_bits else 1) and not is_narrow


def _real(path: Path, kind: str, words: Words, options: Options) -> Contents:
    bits = options.word_bits or words.width
    is_alone = options.quadrature is None and not options.interleaved
    if bits == 1 or (set(words.values) <= {0, 1} and is_alone):
        return Contents(_bits(words.values, options), kind)
    values = _signed(path, words.values, bits, options)
    coding = "offset binary" if options.offset_binary else "two's complement"
    found = Contents(values, f"{kind} of {bits}-bit {coding}" if bits else f"{kind} in decimal")
    is_stated = options.phase_unit or options.is_verbatim or options.interleaved
    moduli = np.abs(np.trim_zeros(values, "b"))
    if not is_stated and values.min() < 0 < values.max() and np.ptp(moduli) <= (moduli.min() > 2):
        return found.read_as(np.sign(values), "of one magnitude")
    if not is_stated:
        raise InputError(
            f"{path} does not say what its words are. "
            f"If they are I, give the file of Q with {FLAG['quadrature']}; for I and Q in turn, "
            f"give {FLAG['interleaved']}; for real samples, set {FLAG['phase_unit']} to none; "
            "for indices out of M phases, give "
            f"{FLAG['phases']}; and for I above Q, the bits of each with {FLAG['word_bits']}."
        )
    if values.min() >= 0 and np.ptp(values) > 1 and options.word_bits is None:
        return found.noting(
            f"None of the words of {path} is negative. If they are signed in fewer bits, give "
            f"{FLAG['word_bits']}; if zero is half of full scale, {FLAG['offset_binary']} too."
        )
    return found


def _bits(words: list[Any], options: Options) -> np.ndarray:
    """Words of 0 and 1. One bit of I or of Q is a sign."""
    bits = np.array(words, float)
    return bits if options.quadrature is None and not options.interleaved else 1 - 2 * bits


def _signed(path: Path, words: Iterable[Any], bits: int | None, options: Options) -> np.ndarray:
    values = np.array(list(words), object)
    if bits is None:
        options.forbid("words of unknown width", "offset_binary", hint=", or give --word-bits")
        return values.astype(float)
    if (largest := max(values)) >= 2**bits:
        raise InputError(
            f"{path} has the word {largest}, which does not fit {bits} bits; check "
            f"{FLAG['word_bits']}, and the width that the file states."
        )
    half = 2 ** (bits - 1)
    signed = values - half if options.offset_binary else (values + half) % (2 * half) - half
    return signed.astype(float)


def _number(word: str, radix: int) -> Any:
    digits = "0123456789abcdef"[:radix]
    if radix == 10 and re.fullmatch(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d{1,2})?", word):
        return int(word) if word.lstrip("+-").isdigit() else float(word)
    if not re.fullmatch(f"[{digits}]{{1,{MAX_WORD_BITS}}}", word, re.IGNORECASE):
        raise ValueError(f"{word[:20]!r} is no number of radix {radix}")
    return int(word, radix)


def _by_digits(words: list[str], radix: int) -> Words:
    """Words whose width is that of the longest one's digits. Decimals show none."""
    width = _DIGIT_BITS.get(radix, 0) * max(map(len, words), default=0)
    if width > MAX_WORD_BITS or len(words) > MAX_CELLS:
        raise ValueError(f"it is over {MAX_WORD_BITS} bits wide, or {MAX_CELLS} words deep")
    return Words([_number(word, radix) for word in words], width or None)


def _in_order(memory: dict[int, Any]) -> list[Any]:
    """The words from the lowest address to the highest, of which none may be missing."""
    addresses = sorted(memory)
    if gap := next((a + 1 for a in addresses[:-1] if a + 1 not in memory), None):
        raise ValueError(f"it has no word at address {gap:#x}, between others")
    return [memory[address] for address in addresses]


def _readmem_words(text: str, radix: int = 16, limit: int | None = None) -> Words:
    """The words of `$readmemh` or `$readmemb`, each of which must be under any `limit`."""
    memory, address = {}, 0
    for word in re.sub(_VERILOG_COMMENT, " ", text).replace("_", "").split():
        if word.startswith("@"):
            address = _number(word[1:], 16)
        else:
            memory[address], address = word, address + 1
    words = _in_order(memory)
    # No signal has only the hex digits 0 and 1, so such a file is for $readmemb. Short indices
    # may have, and are hex if they fit as hex.
    is_binary = all(re.fullmatch("[01]+", word) for word in words) and not has_statement(text)
    is_binary = is_binary and any(int(word, 2) > 1 for word in words)
    if is_binary and limit and min(map(len, words)) < LONG_WORD:
        is_binary = any(int(word, 16) >= limit for word in words)
    return _by_digits(words, 2 if is_binary else radix)._replace(is_binary=is_binary)


def _coe_words(text: str) -> Words:
    text = re.sub(r"^[ \t]*+;.*", "", text, flags=re.MULTILINE)
    # A semicolon ends a statement, and the rest of its line is a comment (Xilinx's UG896). A file
    # that is incomplete without those rests has several statements on a line.
    bare = _COE_COMMENT.sub(";", text)
    if _COE_VECTOR.search(bare) and any(name.endswith("RADIX") for name in _settings(bare)):
        text = bare
    if (vector := _COE_VECTOR.search(text)) is None:
        raise ValueError("it has no memory_initialization_vector or coefdata")
    settings = _settings(text)
    radix = settings.get("MEMORY_INITIALIZATION_RADIX") or settings.get("RADIX")
    if radix not in ("2", "10", "16"):
        raise ValueError(f"its radix is {radix or 'not stated'}, and must be 2, 10 or 16")
    listed, _, rest = text[vector.end() :].partition(";")
    if re.search(r"^[ \t]*+[-+]?[0-9a-f]++[ \t]*+[,;]", rest, re.IGNORECASE | re.MULTILINE):
        raise ValueError("it has words after the semicolon that ends its vector; take that out")
    words = _by_digits(listed.replace(",", " ").split(), int(radix))
    stated = settings.get("COEFFICIENT_WIDTH") if radix != "10" else None
    return words._replace(width=_width(stated)) if stated else words


def _mif_words(text: str) -> Words:
    text = re.sub(r"--.*|%[^%]*+%", " ", text)
    if (content := _MIF_CONTENT.search(text)) is None:  # Xilinx's kind: a binary word a line
        return _readmem_words(text, 2)
    settings = _settings(text[: content.start()])
    names = [settings.get(f"{part}_RADIX", "HEX") for part in ("ADDRESS", "DATA")]
    if not ({"WIDTH", "DEPTH"} <= settings.keys() and _MIF_RADIXES.keys() >= set(names)):
        raise ValueError(f"it needs a WIDTH, a DEPTH, and radixes among {', '.join(_MIF_RADIXES)}")
    body, end, _ = text[content.end() :].upper().partition("END")
    if not end:
        raise ValueError("its contents have no END")
    (address_radix, radix), depth = map(_MIF_RADIXES.get, names), int(settings["DEPTH"])
    assert address_radix and radix
    memory: dict[int, Any] = {}
    written = 0
    for entry in filter(str.strip, body.split(";")):
        place, _, data = entry.partition(":")
        ends = [_number(each.strip(), address_radix) for each in place.strip("[] \t\n").split("..")]
        values = [_number(word, radix) for word in data.split()]
        addresses = range(ends[0], ends[-1] + (1 if len(ends) > 1 else len(values)))
        if not (values and addresses and addresses[0] >= 0 and addresses[-1] < depth):
            raise ValueError(f"{entry.strip()[:30]!r} has no words at addresses within its DEPTH")
        if (written := written + len(addresses)) > MAX_CELLS:
            raise ValueError(f"it sets over {MAX_CELLS} words, the limit for text")
        memory |= {address: values[n % len(values)] for n, address in enumerate(addresses)}
    width = _width(settings["WIDTH"])
    # Intel's tools take a word that is not listed for 0, and a negative one modulo the width.
    if depth > MAX_CELLS:
        raise ValueError(f"its DEPTH is over {MAX_CELLS} words, the limit for text")
    words = [memory.get(address, 0) for address in range(depth if memory else 0)]
    unused = depth - len(memory) if max(memory, default=0) < len(memory) else 0
    return Words([word + 2**width * (word < 0) for word in words], width, unused=unused)


def _settings(text: str) -> dict[str, str]:
    found = re.findall(r"\b(\w++)\s*+=\s*+(\w++)\s*+;", text)
    return {name.upper(): value.upper() for name, value in reversed(found)}  # the first counts


def _width(text: str) -> int:
    if not 1 <= int(text) <= MAX_WORD_BITS:
        raise ValueError(f"its width is {text}, not from 1 to {MAX_WORD_BITS} bits")
    return int(text)
