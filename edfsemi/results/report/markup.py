"""Write any text in LaTeX and in Markdown, so that it is shown as it is."""
# ruff: noqa: RUF001

import re
import unicodedata
from itertools import groupby

from edfsemi._runtime.labels import is_invisible


def _pairs(text: str) -> dict[str, str]:
    return {entry[0]: entry[1:] for entry in text.split()}


# Only what LaTeX has without any package.
_GREEK = _pairs(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu νnu ξxi "
    "πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega "
    "ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_SYMBOLS = _pairs(
    "≥geq ≤leq ≧geq ≦leq ⩾geq ⩽leq ≠neq ≈approx ≃simeq ≅cong ∼sim ≡equiv ∝propto ≪ll ≫gg ∓mp ∞infty √surd ∑Sigma "
    "∏Pi ∆Delta ∫int ∂partial ∇nabla ∈in ∉notin ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup ∧wedge ∨vee "
    "∅emptyset ∀forall ∃exists ⊥perp ∥parallel ∣mid ⊕oplus ⊖ominus ⊗otimes ⋅cdot ∙bullet ∗ast ∘circ ↑uparrow "
    "↓downarrow ↔leftrightarrow ↗nearrow ↘searrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↦mapsto ⟨langle ⟩rangle "
    "ℓell ★star ⋆star ●bullet ○circ △triangle ◇diamond ✓surd ✔surd ✗times ✘times ♠spadesuit ♣clubsuit ♥heartsuit "
    "♦diamondsuit ♯sharp ♭flat"
)
_TEXT_COMMANDS = _pairs(
    "\\textbackslash ~textasciitilde ^textasciicircum `textasciigrave ¡textexclamdown ¿textquestiondown ¢textcent "
    "¥textyen ₩textwon ₦textnaira ₫textdong ₱textpeso ฿textbaht ©textcopyright ®textregistered ™texttrademark "
    "¶textparagraph †textdagger ‡textdaggerdbl •textbullet ¬textlnot ªtextordfeminine ºtextordmasculine "
    "№textnumero ´textasciiacute ¦textbrokenbar ¤textcurrency ‱textpertenthousand ―textemdash ‒textendash"
)
# LaTeX's default font encoding lacks these.
_FROM_T1 = _pairs(
    "«guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright „quotedblbase ‚quotesinglbase ðdh ÐDH þth ÞTH "
    "đdj ĐDJ ŋng ŊNG"
)
_LATEX = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # or the line break before them takes them for options
    **{character: f"${character}$" for character in "<>|"},
    **{character: rf"$\{name}$" for character, name in (_GREEK | _SYMBOLS).items()},
    **{character: rf"\{name}{{}}" for character, name in _TEXT_COMMANDS.items()},
    **{character: rf"\UseTextSymbol{{T1}}{{\{name}}}" for character, name in _FROM_T1.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑⁄∕ʼ", "ABEZHIKMNOPTXo--//'")),
    '"': r'\texttt{"}',  # in any other font, it is a closing quote
    "\N{MINUS SIGN}": "$-$",
    "\N{PRIME}": "$'$",
}
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv \u0323d \u0326c "
    "\u0327c \u0331b"
)
_MATH_ACCENTS = _pairs("\u0301acute \u0302hat \u0303tilde \u0304bar \u0307dot \u0308ddot")
_OGONEK = "\u0328"
_SET_AS_THEY_ARE = "±×÷°µ·–—‘’“”…‰€£§←→ßæÆøØœŒłŁıĳĲ"
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_BLOCK_MARK = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[#>+=:-]))")


def latex(text: str) -> str:
    """Text as pdflatex, XeLaTeX and LuaLaTeX all set it. Scripts that need a font of their own are left as they are."""
    composed = unicodedata.normalize("NFC", " ".join(text.split()))
    parts: list[str] = []
    for script, letters in groupby(re.findall(".[\u0300-\u036f]*", composed), _script):
        if script is None:
            parts += map(_letter, letters)
        else:
            parts.append(f"{script}{{{latex(unicodedata.normalize('NFKC', ''.join(letters)))}}}")
    return re.sub(r"-(?=-)|'(?=')|,(?=,)", r"\g<0>{}", "".join(parts))


def beyond_pdflatex(source: str) -> list[str]:
    """The characters in written LaTeX that pdflatex cannot set."""
    return [character for character in dict.fromkeys(source) if not _is_set_as_it_is(character)]


def _script(letter: str) -> str | None:
    """The command that raises or lowers it, if it is a superscript or a subscript."""
    return None if letter in _LATEX else _SCRIPTS.get(unicodedata.decomposition(letter[0]).partition(" ")[0])


def _is_set_as_it_is(character: str) -> bool:
    base, *marks = list(unicodedata.normalize("NFD", character))
    accented = character < "\u0180" and base.isascii() and all(mark in _ACCENTS for mark in marks)
    return character.isascii() or accented or character in _SET_AS_THEY_ARE


def _letter(letter: str) -> str:
    """A character with its accents."""
    if letter in _LATEX:
        return _LATEX[letter]
    if len(letter) == 1 and is_invisible(letter):
        return "" if letter not in "\u200c\u200d" else letter  # which shape Persian and Indic words
    if len(letter) == 1 and _is_set_as_it_is(letter):
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and all(mark in _ACCENTS or mark == _OGONEK for mark in marks) and (base.isascii() or base in _LATEX):
        written = _letter(base)
        for mark in marks:
            if base in _GREEK and mark in _MATH_ACCENTS:
                written = rf"$\{_MATH_ACCENTS[mark]}{{{written[1:-1]}}}$"
            elif mark == _OGONEK:
                written = rf"\UseTextAccent{{T1}}{{\k}}{{{written}}}"
            else:
                written = rf"\{_ACCENTS[mark]}{{{written}}}"
        return written
    plain = unicodedata.normalize("NFKC", letter)  # a ligature, a fraction, a Roman numeral or a wide form
    return letter if plain == letter or beyond_pdflatex(written := latex(plain)) else written


def markdown(text: str) -> str:
    """Text for a cell, or for within a line."""
    # An underscore inside a word is no markup, and column names are full of them.
    escaped = re.sub(r"[\\`*\[\]|$~^@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return re.sub(r"<(?![\d =])", "&lt;", re.sub(r"&(?=#?\w+;)", "&amp;", escaped))


def markdown_paragraph(text: str) -> str:
    """Text on a line of its own, where its start could make it a heading, a quotation, a rule or an item of a list."""
    return _BLOCK_MARK.sub(r"\1\\", markdown(text), count=1)
