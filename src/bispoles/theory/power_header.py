"""What the header of a power spectrum table says of its unit, its redshift and its quantity."""

import re
import unicodedata

from bispoles.core.errors import BispolesError
from bispoles.core.io.text_table import TextTable

_NUMBER = r"\d*\.?\d+(?:e[-+]?\d+)?"
# What may stand between an h and its Mpc, as in h/Mpc, (Mpc/h)3, h-3 Mpc3 or h_per_Mpc.
_BETWEEN = r"(?:[\s_/()\-.·×\d]|per|inv|over|little|comoving|c(?=mpc)){0,8}"
_UNIT = re.compile(
    rf"(?:(?<![\w:.-])(?P<number>(?!1\s*/){_NUMBER})\s*(?:1?\s*/\s*)?\(?)?"
    rf"(?P<h_before>(?<![a-z])(?:little)?h{_BETWEEN}\[?{_BETWEEN})?"
    r"(?P<length>[kmg]pc|(?<![a-z])pc\b|(?:kilo|mega|giga)?parsecs?)"
    rf"(?P<h_after>{_BETWEEN}h(?![a-z]|0|\s*=))?"
    r"(?P<value>[-\d)\]]*\s*[=:]\s*\d)?"
)
_HUBBLE_UNIT = r"km\s*/?\s*s(ec)?(-1)?\s*/?\s*mpc"
_K_OVER_H = r"\bk(\s*/\s*|_?)h\b(?!\s*[/=-]|\s*mpc)"  # CAMB's name for k in h/Mpc
_SCALED = r"([\[(]|\bin|\bof)\s*(10-?\d|1e-?\d+)\s*\(?(h\S*\s*)?mpc"
_REDSHIFT = rf"(?:\bz(?:_?eff|_?pk)?\s*[=:]|\bredshift\s*(?:z\s*)?(?:[=:]|of)?)\s*({_NUMBER})"
_SCALE_FACTOR = rf"\bscale[ _]factor\s*(?:a\s*)?(?:[=:]|of)?\s*({_NUMBER})"

_K_NAME = r"k(h|_\w+)?\b|wave_?number"
_POWER_NAME = r"(p|pk|power)(_\w+)?\b"
_OTHER_POWER_NAME = r"p(?!hi|si|rimordial)|lin|non_?-?lin|matter|spectrum|halofit|hmcode"
_OTHER_ARGUMENT = r"(r|s|l|ell|z|(ln|log|log10)_?k?)$"
_OTHER_QUANTITY = r"transfer|\bt\s*\(k|correlation function"
_DIMENSIONLESS = r"dimensionless|\bk\s*3|(delta|δ)\s*2"
_NOT_LINEAR = r"non[-_ ]?lin\w*|halofit|hmcode|\bpk?_?(nl|gg|hh|nw)(?![a-z])|no[-_ ]?wiggle"
_DENIED = (
    rf"\b(no|not|without)\s+({_NOT_LINEAR})(\s*\(?(halofit|hmcode))?"
    rf"|({_NOT_LINEAR})[\w ]*[=:]\s*(none|no|false|off|f|0|nonlinear_none)\b"
)


def _plain(text: str) -> str:
    """The text in small letters, with Mpc⁻¹, Mpc^{-1} and Mpc**-1 all as mpc-1."""
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-")
    text = re.sub(r"\\(mathrm|text|rm|left|right)", "", text)
    text = re.sub(r"\\[,;! ]|~|(?<!\*)\*(?!\*)", " ", text)
    return re.sub(r"[\\${}^*]", "", text)


class PowerHeader:
    """The lines above a table's first row of numbers."""

    def __init__(self, table: TextTable) -> None:
        self._table = table
        self._text = _plain("\n".join(table.preamble))
        self._rows_of_names = [
            [_plain(re.sub(r"^\d+:", "", name)).strip() for name in names]
            for names, _ in table.headers()
            if len(names) == len(table.first_row)
        ]

    def columns(self) -> list[int]:
        """Those of k and P: by name where the header has them, otherwise the only two."""
        path = self._table.path
        self._refuse_dimensionless()
        for names in self._rows_of_names:
            k = [i for i, name in enumerate(names) if re.match(_K_NAME, name)]
            power = [i for i, name in enumerate(names) if re.match(_POWER_NAME, name)]
            if len(k) == len(power) == 1:
                return [k[0], power[0]]
        filled = [i for i, field in enumerate(self._table.first_row) if field]
        if len(filled) != 2:
            raise BispolesError(
                f"{path} has {len(filled)} columns; keep just k and P(k), or name one column "
                "k and one P in a header line."
            )
        other = self._other_quantity(filled)
        if other:
            raise BispolesError(
                f"The header of {path} says that it holds {other}, and not k and P(k); give the "
                "matter power spectrum, such as CLASS's pk.dat, or name the columns k and P."
            )
        return filled

    def _refuse_dimensionless(self) -> None:
        has_two_columns = len(self._table.first_row) == 2
        is_dimensionless = has_two_columns and re.search(_DIMENSIONLESS, self._text)
        if is_dimensionless or "dimensionless primordial" in self._text:
            raise BispolesError(
                f"The header of {self._table.path} says that it holds a primordial or "
                "dimensionless spectrum; give the matter P(k), in a volume, such as CLASS's pk.dat."
            )

    def _other_quantity(self, columns: list[int]) -> str | None:
        """The words that say what two columns hold, if they are not named k and P."""
        for names in self._rows_of_names:
            first, second = (names[column] for column in columns)
            if re.match(_K_NAME, first) and re.match(_OTHER_POWER_NAME, second):
                return None
            if re.match(_K_NAME, first) or re.match(_OTHER_ARGUMENT, first):
                return f"{first} and {second}"
        other = re.search(_OTHER_QUANTITY, self._text)
        if other and not re.search(r"power|spectrum|\bp\s*\(k", self._text):
            return "a transfer or correlation function"
        return None

    def k_unit(self) -> str | None:
        """The unit of k, if the header names one. Any but h/Mpc and 1/Mpc is refused."""
        text = re.sub(_HUBBLE_UNIT, "", self._text)
        stated = {"h/Mpc"} if re.search(_K_OVER_H, text) else set()
        is_understood = not re.search(_SCALED, text)
        for line in text.splitlines():
            for unit in _UNIT.finditer(line):
                # A pivot of 0.05 /Mpc or a radius of 8 Mpc/h says nothing about the columns.
                ends_a_range = line[: unit.start()].endswith("to ")
                if (unit["number"] and not ends_a_range) or unit["value"]:
                    continue
                is_understood &= unit["length"].startswith(("mpc", "mega"))
                stated.add("h/Mpc" if unit["h_before"] or unit["h_after"] else "1/Mpc")
        if not is_understood or len(stated) > 1:
            raise BispolesError(
                f"The header of {self._table.path} names mixed units, or others than Mpc and "
                "Mpc/h; give k in h/Mpc with P in (Mpc/h)³, or k in 1/Mpc with P in Mpc³, and say "
                "just that in the header."
            )
        return next(iter(stated), None)

    def redshifts(self) -> tuple[float, ...]:
        """Every one that it names. It may give σ8 at z = 0 beside the table's own."""
        stated = [float(z) for z in re.findall(_REDSHIFT, self._text)]
        factors = [float(a) for a in re.findall(_SCALE_FACTOR, self._text)]
        return (*stated, *(1 / a - 1 for a in factors if a > 0))

    def not_linear(self, column: int) -> str | None:
        """The word, if any, which says that this column is not the linear matter spectrum."""
        for names in self._rows_of_names:
            if re.match(r"(p|pk|power)_?l(in\w*)?\b", names[column]):
                return None
        found = re.search(_NOT_LINEAR, re.sub(_DENIED, "", self._text))
        return found[0] if found else None
